//! What VINTF has to do with it.

use super::case::Case;
use super::finding::{Cause, Finding, SHOWN};
use crate::tree::cures;
use binder_ipc::report::Rule;

pub fn examine(case: &Case) -> Vec<Finding> {
    let known = &case.known;
    if case.is_found || !known.uses_vintf {
        return Vec::new();
    }
    if let Some(file) = &known.declared_in {
        return vec![Finding::new(Cause::Declared, format!("{file} declares it"))];
    }
    if cures::split_hal(case.name).is_none() && !case.was_refused_by(Rule::Undeclared) {
        return Vec::new();
    }
    // The void manifest may declare it already, and a second entry would void it again.
    if !known.vintf_errors.is_empty() {
        let errors = known.vintf_errors.iter().take(SHOWN);
        return errors.map(|error| Finding::void_manifest(error)).collect();
    }
    let Some(entry) = cures::manifest_entry(case.name) else {
        let text = "no VINTF manifest declares it, and none can hold a name of this form";
        let fix = "name it like package.IFoo/default, or do not make it VINTF-stable".to_owned();
        return vec![Finding::new(Cause::NotDeclared, text).with_fix(fix)];
    };
    vec![Finding::new(Cause::NotDeclared, "no VINTF manifest declares it").with_fix(entry)]
}
