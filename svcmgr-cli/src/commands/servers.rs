//! `servers`: answers `binder-shim boot`, which asks what to start. It is no promise.
//!
//! Each line of input has a line of JSON for its answer. `name NAME` gives the services that may
//! serve the name, the likeliest first. `service SERVICE` gives the domain that init starts it in.

use super::image_options::or_booted;
use crate::diagnosis::facts::{ParsedImage, Registry, ServerSearch};
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use android_image::tools::{Presence, ServiceName};
use android_image::{Contents, Recipe};
use anyhow::{bail, Result};
use binder_ipc::dialect::Partition;
use serde_json::json;

pub fn run(global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let recipe = or_booted(Recipe::default());
    let image = ParsedImage::open(&recipe, Contents::Programs, Partition::System, global)?;
    for line in std::io::stdin().lines() {
        let answer = match line?.split_once(' ') {
            Some(("name", name)) => json!(servers_of(&image, ServiceName::new(name))),
            Some(("service", service)) => json!(domain_of(&image, service)),
            _ => bail!("a question is `name NAME` or `service SERVICE`"),
        };
        out.json(&answer);
    }
    Ok(Verdict::Yes)
}

fn registry_of(image: &ParsedImage, name: ServiceName) -> Registry {
    let is_labelled = |registry| image.own_type(registry, name).is_some();
    if name.is_hidl() {
        Registry::Hidl
    } else if is_labelled(Registry::Vendor) && !is_labelled(Registry::System) {
        Registry::Vendor
    } else {
        Registry::System
    }
}

fn servers_of<'a>(image: &'a ParsedImage, name: ServiceName<'a>) -> Vec<&'a str> {
    let servers = ServerSearch::new(image, registry_of(image, name), name).servers();
    let mut services = Vec::from_iter(servers.iter().map(|server| server.service));
    services.sort_by_key(|&it| {
        let cannot_run = it.refusal.is_some() || image.presence(it) != Presence::Present;
        (cannot_run, it.is_optional, it.is_disabled)
    });
    services.iter().map(|service| service.name.as_str()).collect()
}

fn domain_of<'a>(image: &'a ParsedImage, name: &str) -> Option<&'a str> {
    let mut services = image.services().all().iter();
    image.domain_of(services.find(|it| it.name == name && it.refusal.is_none())?)
}
