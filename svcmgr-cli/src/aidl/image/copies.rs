//! One interface from all the copies that an image has of it.
//!
//! Versions of a stable interface only add methods, so they agree. Copies of any other may be of
//! different releases, and nothing shows which one the service has.

use crate::aidl::schema::{Method, Refusal, Shape};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// Each method must know its file. Of equally good ones, the first is taken.
pub fn merge(methods: Vec<Method>) -> Vec<Method> {
    let mut by_name = BTreeMap::<&str, Vec<&Method>>::new();
    let mut by_code = BTreeMap::<u32, BTreeMap<&str, &Method>>::new();
    for method in &methods {
        by_name.entry(&method.name).or_default().push(method);
        if let Some(code) = method.code {
            by_code.entry(code).or_default().entry(&method.name).or_insert(method);
        }
    }
    let clashes = Vec::from_iter(by_name.values().map(|copies| clash(copies, &by_code)));
    let files_that_clash = clashes.iter().flatten().flat_map(|it| it.map(|method| &method.file));
    let files_that_clash = BTreeSet::from_iter(files_that_clash);
    let mut merged = Vec::new();
    for (copies, clash) in by_name.values().zip(&clashes) {
        let Some(&best) = copies.iter().rev().max_by_key(|it| worth(it)) else { continue };
        let doubt = clash.map(describe_clash).or_else(|| absence(copies, &files_that_clash));
        merged.push(match (doubt, other_arguments(best, copies)) {
            (Some(why), _) => refused(best, None, why),
            (None, Some(why)) => refused(best, best.code, why),
            (None, None) => best.clone(),
        });
    }
    merged.sort_by_key(|method| (method.code.is_none(), method.code));
    merged
}

fn refused(method: &Method, code: Option<u32>, why: String) -> Method {
    Method { code, refusal: Some(Refusal { why, has_signature: false }), ..method.clone() }
}

fn worth(method: &Method) -> impl Ord {
    let kinds = method.arguments.iter().map(|it| &it.kind).chain([&method.result]);
    let known_types = kinds.filter(|it| is_known(&it.shape)).count();
    let has_names = method.arguments.iter().all(|it| !it.name.starts_with("arg"));
    (
        method.code.is_some(),
        method.refusal.is_none(),
        method.has_signature(),
        known_types,
        has_names,
    )
}

fn is_known(shape: &Shape) -> bool {
    !matches!(shape, Shape::Opaque { .. }) && shape.why_unresolved().is_none()
}

/// Two codes for one name, or two names for one code.
fn clash<'a>(
    copies: &[&'a Method],
    by_code: &BTreeMap<u32, BTreeMap<&str, &'a Method>>,
) -> Option<[&'a Method; 2]> {
    let mut with_code = copies.iter().copied().filter(|it| it.code.is_some());
    let first = with_code.next()?;
    let same_code = by_code.get(&first.code?)?.values().copied();
    let mut others = with_code.chain(same_code);
    Some([first, others.find(|it| it.code != first.code || it.name != first.name)?])
}

fn shown(file: &Option<PathBuf>) -> String {
    file.as_ref().map(|it| it.display().to_string()).unwrap_or_default()
}

fn describe_clash(methods: [&Method; 2]) -> String {
    let [one, other] =
        methods.map(|it| format!("{} is {} in {}", it.name, it.code.unwrap_or(0), shown(&it.file)));
    format!("the image's copies disagree: {one}, but {other}")
}

/// A copy that is of another release may well lack the method, and use its code for one that was not read.
fn absence(copies: &[&Method], files_that_clash: &BTreeSet<&Option<PathBuf>>) -> Option<String> {
    let own_files = BTreeSet::from_iter(copies.iter().map(|it| &it.file));
    let other = files_that_clash.difference(&own_files).next()?;
    let (with_code, code) = copies.iter().find_map(|it| Some((it, it.code?)))?;
    let [own, other] = [&with_code.file, other].map(shown);
    Some(format!("the image's copies disagree: it is {code} in {own}, and {other} lacks it"))
}

fn other_arguments(best: &Method, copies: &[&Method]) -> Option<String> {
    let other = copies.iter().find(|it| it.has_signature() && !is_called_alike(best, it))?;
    let [one, other] = [best, other].map(|it| format!("`{it}` in {}", shown(&it.file)));
    Some(format!("the image's copies disagree: it is {one}, but {other}"))
}

fn is_called_alike(one: &Method, other: &Method) -> bool {
    let mut pairs = one.arguments.iter().zip(&other.arguments);
    one.is_oneway == other.is_oneway
        && one.arguments.len() == other.arguments.len()
        && pairs.all(|(one, other)| may_be_alike(&one.kind.shape, &other.kind.shape))
}

fn may_be_alike(one: &Shape, other: &Shape) -> bool {
    use Shape::{Array, Binder, List};
    match (one, other) {
        _ if !is_known(one) || !is_known(other) => true,
        (Binder(_), Binder(_)) => true,
        (Array(one, _) | List(one), Array(other, _) | List(other)) => {
            may_be_alike(&one.shape, &other.shape)
        }
        _ => one == other,
    }
}
