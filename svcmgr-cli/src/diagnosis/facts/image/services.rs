//! Init's services, by what is known of each.

use super::interfaces::Interfaces;
use android_image::init::{Scripts, Service};
use android_image::tools::{past_lost_links, ServiceName};
use android_image::{read_text, Image};
use binder_ipc::Release;
use std::cell::OnceCell;
use std::collections::{BTreeSet, HashMap, HashSet};

/// Places among the services.
type Index = HashMap<String, BTreeSet<usize>>;

#[derive(Debug)]
struct ByInterface {
    served: Index,
    used: Index,
}

#[derive(Debug)]
pub struct Services {
    pub scripts: Scripts,
    by_name: Index,
    by_word: OnceCell<Index>,
    by_domain: OnceCell<Index>,
    by_interface: OnceCell<ByInterface>,
    unstarted: OnceCell<Vec<String>>,
}

fn index<K: IntoIterator<Item = String>>(
    services: &[Service],
    mut keys: impl FnMut(usize, &Service) -> K,
) -> Index {
    let mut index = Index::new();
    for (place, service) in services.iter().enumerate() {
        for key in keys(place, service) {
            index.entry(key).or_default().insert(place);
        }
    }
    index
}

/// Vendors start their radio daemons so.
fn started_by_shell_scripts(image: &Image) -> Vec<String> {
    let mut started = Vec::new();
    for directory in ["vendor/bin", "odm/bin"] {
        let names = image.names_in(directory).into_iter().filter(|it| it.ends_with(".sh"));
        for text in names.flat_map(|name| read_text(&image.path(format!("{directory}/{name}")))) {
            let words = Vec::from_iter(text.split_whitespace());
            let starts = words.windows(2).filter(|pair| ["start", "ctl.start"].contains(&pair[0]));
            started.extend(starts.map(|pair| pair[1].to_owned()));
        }
    }
    started
}

impl Services {
    pub fn read(image: &Image, release: Release) -> Services {
        let mut scripts = Scripts::as_of(image, release);
        // Those that init throws away may be a name's only server. A mere copy is none.
        let kept =
            HashSet::<_>::from_iter(scripts.services.iter().map(|it| (&it.name, &it.program)));
        scripts.refused.retain(|it| !kept.contains(&(&it.name, &it.program)));
        scripts.services.append(&mut scripts.refused);
        for service in &mut scripts.services {
            service.program = past_lost_links(image, &service.program).into();
        }
        scripts.started.extend(started_by_shell_scripts(image));
        let names = |_, it: &Service| {
            let hidl =
                it.hidl_interfaces.iter().map(|(name, _)| ServiceName::new(name).without_version());
            Vec::from_iter(it.interfaces.iter().map(|(name, _)| name.clone()).chain(hidl))
        };
        Services {
            by_name: index(&scripts.services, names),
            by_word: OnceCell::new(),
            by_domain: OnceCell::new(),
            by_interface: OnceCell::new(),
            unstarted: OnceCell::new(),
            scripts,
        }
    }

    /// With those that init throws away, which have a refusal.
    pub fn all(&self) -> &[Service] {
        &self.scripts.services
    }

    fn at(&self, index: &Index, key: &str) -> Vec<&Service> {
        /// No name has nearly so many candidates, unless they say nothing.
        const MOST: usize = 64;
        index.get(key).into_iter().flatten().take(MOST).map(|&place| &self.all()[place]).collect()
    }

    /// Those that have an `interface` line for the name. A HIDL server of one version serves those
    /// before it too.
    pub fn stating(&self, name: ServiceName) -> Vec<&Service> {
        self.at(&self.by_name, &name.without_version())
    }

    /// `words_of` must be the same in every call.
    pub fn with_word(&self, word: &str, words_of: fn(&Service) -> Vec<String>) -> Vec<&Service> {
        self.at(self.by_word.get_or_init(|| index(self.all(), |_, it| words_of(it))), word)
    }

    /// `domain_of` must be the same in every call.
    pub fn in_domain(
        &self,
        domain: &str,
        domain_of: impl Fn(&Service) -> Option<String>,
    ) -> Vec<&Service> {
        self.at(self.by_domain.get_or_init(|| index(self.all(), |_, it| domain_of(it))), domain)
    }

    fn by_interface(&self, image: &Image) -> &ByInterface {
        self.by_interface.get_or_init(|| {
            let all = Vec::from_iter(
                self.all().iter().map(|it| Interfaces::of(&image.path(&it.program))),
            );
            ByInterface {
                served: index(self.all(), |at, _| all[at].served.clone()),
                used: index(self.all(), |at, _| all[at].used.clone()),
            }
        })
    }

    /// Those whose programs implement the name's interface.
    pub fn serving(&self, image: &Image, name: ServiceName) -> Vec<&Service> {
        self.at(&self.by_interface(image).served, &name.interface())
    }

    pub fn using(&self, image: &Image, name: ServiceName) -> Vec<&Service> {
        self.at(&self.by_interface(image).used, &name.interface())
    }

    /// Whether only a client's request starts it.
    pub fn is_lazy(&self, service: &Service) -> bool {
        service.is_disabled && !self.scripts.started.contains(&service.name)
    }

    /// The programs that no service runs, of the places where HALs are kept.
    pub fn unstarted_programs(&self, image: &Image) -> &[String] {
        self.unstarted.get_or_init(|| {
            let started =
                HashSet::<_>::from_iter(self.all().iter().map(|it| image.path(&it.program)));
            let mut programs = Vec::new();
            for partition in ["vendor", "odm", "system", "system_ext", "product"] {
                for directory in [format!("/{partition}/bin/hw"), format!("/{partition}/bin")] {
                    let is_unstarted = |name: &String| {
                        let file = image.path(format!("{directory}/{name}"));
                        file.ends_with(name) && file.is_file() && !started.contains(&file)
                    };
                    let names = image.names_in(&directory).into_iter().filter(is_unstarted);
                    programs.extend(names.map(|name| format!("{directory}/{name}")));
                }
            }
            programs.sort();
            programs
        })
    }
}
