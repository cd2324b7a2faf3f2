//! Finds modules of one crate that import each other, directly or through other modules.
//!
//! Siblings are compared, each together with all that is below it. A module and its own children
//! form one unit, so they may use each other.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::modules::Module;

/// The names that lead from the crate's root to a module.
type ModulePath<'a> = Vec<&'a str>;

/// For each module, the siblings that it uses, each with one use to show as the reason.
type Uses<'a> = BTreeMap<ModulePath<'a>, BTreeMap<ModulePath<'a>, String>>;

/// An import that leads through more re-exports than this is taken to name itself.
const MOST_REEXPORTS: usize = 8;

pub(super) fn faults(root: &Module) -> Vec<String> {
    let mut uses = Uses::new();
    collect_uses(root, Vec::new(), &mut uses);
    let mut faults = Vec::new();
    let mut reported = BTreeSet::new();
    for start in uses.keys() {
        let Some(circle) = shortest_circle(&uses, start) else {
            continue;
        };
        if reported.insert(circle.iter().copied().collect::<BTreeSet<_>>()) {
            let mut fault = format!("{} has an import circle:", root.file.display());
            for step in circle.windows(2) {
                fault += &format!("\n    {}", uses[step[0]][step[1]]);
            }
            faults.push(fault);
        }
    }
    faults
}

fn module_at<'a>(root: &'a Module, path: &[&str]) -> &'a Module {
    path.iter().fold(root, |above, &name| &above.children[name])
}

fn collect_uses<'a>(root: &'a Module, user: ModulePath<'a>, uses: &mut Uses<'a>) {
    let module = module_at(root, &user);
    for path in &module.paths {
        let Some(used) = defining_module(root, user.clone(), path, 0) else {
            continue;
        };
        // If the two paths never differ, one of the modules contains the other.
        if let Some(fork) = user.iter().zip(&used).position(|(a, b)| a != b) {
            let siblings = uses.entry(user[..=fork].to_vec()).or_default();
            siblings
                .entry(used[..=fork].to_vec())
                .or_insert_with(|| format!("{} uses {}", user.join("::"), path.join("::")));
        }
    }
    for name in module.children.keys() {
        collect_uses(root, [&user[..], &[name]].concat(), uses);
    }
}

/// The module that defines what `path` names when it is written in the module `at`. It is `None` for
/// an item of another crate.
fn defining_module<'a>(
    root: &'a Module,
    mut at: ModulePath<'a>,
    path: &'a [String],
    reexports: usize,
) -> Option<ModulePath<'a>> {
    for (index, name) in path.iter().enumerate() {
        let module = module_at(root, &at);
        match name.as_str() {
            "crate" => at.clear(),
            "self" => {}
            "super" => _ = at.pop(),
            _ if module.children.contains_key(name) => at.push(name),
            _ => match module.imports.get(name) {
                Some(import) if reexports < MOST_REEXPORTS => {
                    at = defining_module(root, at, import, reexports + 1)?;
                }
                None if index > 0 => break,
                _ => return None,
            },
        }
    }
    Some(at)
}

/// The shortest chain of uses that leads from `start` back to it, with `start` at both ends.
fn shortest_circle<'u, 'a>(
    uses: &'u Uses<'a>,
    start: &'u ModulePath<'a>,
) -> Option<Vec<&'u ModulePath<'a>>> {
    let mut chains = VecDeque::from([vec![start]]);
    let mut seen = BTreeSet::new();
    while let Some(chain) = chains.pop_front() {
        let Some(used) = uses.get(chain[chain.len() - 1]) else {
            continue;
        };
        for next in used.keys() {
            let longer = [&chain[..], &[next]].concat();
            if next == start {
                return Some(longer);
            }
            if seen.insert(next) {
                chains.push_back(longer);
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::{Module, faults};

    #[test]
    fn a_circle_is_found_through_a_reexport_and_a_child() {
        let root = Module::from_texts(&[
            ("lib.rs", "mod a; mod b; mod c; pub use a::A;"),
            ("a.rs", "pub struct A; fn f() { crate::b::g() }"),
            ("b/mod.rs", "mod inner; pub fn g() {}"),
            ("b/inner.rs", "use crate::{A, c};"),
            ("c.rs", ""),
        ]);
        let expected =
            "lib.rs has an import circle:\n    a uses crate::b::g\n    b::inner uses crate::A";
        assert_eq!(faults(&root), [expected]);
    }

    #[test]
    fn parents_and_tests_make_no_circle() {
        let root = Module::from_texts(&[
            ("lib.rs", "mod a; mod b; struct Shared(a::A);"),
            ("a.rs", "use super::{Shared, b::B}; pub struct A;"),
            (
                "b.rs",
                "pub struct B; #[cfg(test)] mod tests { use crate::a::A; }",
            ),
        ]);
        assert!(faults(&root).is_empty());
    }
}
