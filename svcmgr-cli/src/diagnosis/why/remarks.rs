//! The refusals and deaths in a log that no harm leads to. Working phones log dozens, and mending one
//! may do harm, so they have no fixes.

use super::names::Name;
use super::root_causes::RootCause;
use crate::diagnosis::checks::{self, Finding, Loading};
use crate::diagnosis::log::Log;
use std::collections::HashSet;

/// In the order of the logs' lines.
pub(super) fn find(
    log: &Log,
    loading: &Loading,
    names: &[Name],
    causes: &[RootCause],
) -> Vec<Finding> {
    let of_causes = causes.iter().flat_map(|it| {
        [&it.finding].into_iter().chain(&it.further).chain(&it.effects).chain(&it.alike)
    });
    let of_causes = Vec::from_iter(of_causes);
    let mut quoted = HashSet::<_>::from_iter(of_causes.iter().filter_map(|it| it.logged.clone()));
    let mut said = HashSet::<_>::from_iter(of_causes.iter().map(|it| it.message.clone()));
    let of_names = names.iter().flat_map(|it| &it.diagnosis.findings);
    let faults = loading.findings.iter().chain(of_names).filter(|it| it.link().is_some()).cloned();
    let of_lines = log.incidents().iter().filter_map(checks::explain);
    // The death of a troubled name's server belongs to that trouble.
    let troubled = names.iter().filter(|it| it.is_in_trouble());
    let servers = troubled.flat_map(|it| it.facts.deaths_of_its_servers());
    quoted.extend(servers.map(|it| it.quote.clone()));
    let deaths = log.deaths().iter().filter(|it| it.has_a_line_of_its_own());
    let all = faults.chain(of_lines).chain(deaths.map(checks::ended));
    let is_new = |finding: &Finding| {
        let is_new_line = finding.logged.clone().is_some_and(|quote| quoted.insert(quote));
        is_new_line && said.insert(finding.message.clone())
    };
    let mut remarks = Vec::from_iter(all.filter(is_new).map(Finding::without_fix));
    remarks.sort_by(|one, other| one.logged.cmp(&other.logged));
    remarks
}
