//! Where interfaces come from: the `.aidl` files, and for one that they do not declare, an image.

use super::choice::{choose, newest, to_serve, Choice, Undeclared};
use super::image::Proxies;
use super::library::{Item, Library};
use super::syntax::tree::Kind;
use crate::client::callee::Callee;
use android_image::Image;
use anyhow::{anyhow, bail, Result};
use std::cell::LazyCell;
use std::collections::BTreeSet;

type Search<'a> = Box<dyn FnOnce() -> Result<Option<Proxies>> + 'a>;

pub struct Interfaces<'a> {
    library: Option<Library>,
    proxies: LazyCell<Result<Option<Proxies>>, Search<'a>>,
}

impl<'a> Interfaces<'a> {
    /// `open_image` is called only if the files do not suffice.
    pub fn new(
        library: Option<Library>,
        open_image: impl FnOnce() -> Result<Option<Image>> + 'a,
    ) -> Interfaces<'a> {
        let search = || Ok(open_image()?.as_ref().map(Proxies::of));
        Interfaces { library, proxies: LazyCell::new(Box::new(search)) }
    }

    /// The service is asked for its interface, and if need be for its version.
    pub fn of_service(&self, callee: &Callee) -> Result<Choice> {
        let descriptor = &callee.descriptor()?;
        self.find(descriptor, |library| choose(library, descriptor, || callee.version(descriptor)))
    }

    pub fn newest(&self, descriptor: &str) -> Result<Choice> {
        self.find(descriptor, |library| newest(library, descriptor))
    }

    pub fn to_serve(&self, descriptor: &str, version: Option<u32>) -> Result<Choice> {
        self.find(descriptor, |library| to_serve(library, descriptor, version))
    }

    /// The only interface of the `.aidl` files, if they have just one.
    pub fn only_descriptor(&self) -> Option<String> {
        let files = self.library.as_ref()?.load_all().into_iter().flatten();
        let items = files.flat_map(|file| Item::all_in(&file));
        let interfaces = items.filter(|item| item.declaration().kind == Kind::Interface);
        let mut names = BTreeSet::from_iter(interfaces.map(|item| item.qualified_name()));
        names.pop_first().filter(|_| names.is_empty())
    }

    fn find(
        &self,
        descriptor: &str,
        from_files: impl FnOnce(&Library) -> Result<Choice>,
    ) -> Result<Choice> {
        let undeclared = match self.library.as_ref().map(from_files) {
            Some(Err(error)) if error.is::<Undeclared>() => Some(error),
            Some(answer) => return answer,
            None => None,
        };
        match (&*self.proxies, undeclared) {
            (Err(error), _) => bail!("{error:#}"),
            (Ok(Some(proxies)), None) => proxies.find(descriptor),
            (Ok(Some(proxies)), Some(first)) => {
                proxies.find(descriptor).map_err(|second| anyhow!("{first}, and {second}"))
            }
            (Ok(None), Some(undeclared)) => Err(undeclared),
            (Ok(None), None) => bail!(
                "the methods of {descriptor} are not known: give --root IMAGE or --aidl PATH, or \
                 set SVCMGR_AIDL"
            ),
        }
    }
}
