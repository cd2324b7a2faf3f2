//! Makes an imported manifest readable: it merges the two build types into one text, and moves shared settings to
//! `[defaults]`.

use std::collections::BTreeMap;

use crate::document::{DraftTable, Value, inline_table, key};
use crate::shell::Unit;

/// Joins the tables of a debug and a release configuration. What differs goes under `when`.
pub(crate) fn merge(debug: Vec<DraftTable>, mut release: Vec<DraftTable>) -> Vec<DraftTable> {
    let only = |mut table: DraftTable, condition: &str| {
        if !table.name.is_empty() && !["checks", "dependencies"].contains(&table.section) {
            table.text("enabled", condition);
        }
        table
    };
    let mut merged = Vec::new();
    for table in debug {
        match release
            .iter()
            .position(|other| (other.section, &other.name) == (table.section, &table.name))
        {
            Some(at) => merged.push(merge_table(table, release.remove(at))),
            None => merged.push(only(table, "!release")),
        }
    }
    release.retain(|table| merged.iter().all(|other| other.name != table.name));
    merged.extend(release.into_iter().map(|table| only(table, "release")));
    merged
}

/// Moves all but the program from a test's `command` to its `args`.
fn split_command(test: &mut DraftTable) {
    let words = test.list("command").concat();
    if let Some((program, args)) = words.split_first() {
        test.set("command", Value::List(vec![vec![program.clone()]]));
        test.set(
            "args",
            Value::List(args.iter().map(|arg| vec![arg.clone()]).collect()),
        );
    }
}

fn merge_table(mut debug: DraftTable, mut release: DraftTable) -> DraftTable {
    if debug.name.is_empty() {
        return debug;
    }
    // Only a test whose `command` is under no condition may have a `/` in its name.
    if debug.name.contains('/') && debug.get("command") != release.get("command") {
        split_command(&mut debug);
        split_command(&mut release);
        release.set("command", Value::List(debug.list("command").to_vec()));
    }
    let mut merged = DraftTable {
        fields: Vec::new(),
        ..debug.clone()
    };
    for (key, value) in &debug.fields {
        match (value, release.get(key)) {
            (_, Some(other)) if other == value => merged.set(key, value.clone()),
            // A command and its arguments must match as a whole, while other lists are merged element by element.
            (Value::List(units), Some(Value::List(others)))
                if key != "command" && key != "args" =>
            {
                for unit in units.iter().filter(|unit| others.contains(unit)) {
                    merged.push(key, unit.clone());
                }
            }
            _ => {}
        }
    }
    let shared = merged.clone();
    for (condition, table) in [("debug", debug), ("release", release)] {
        for (key, value) in table.fields {
            // A profile that inherits neither `debug` nor `release` still needs commands and single values, so it gets
            // the debug ones.
            let is_whole = !matches!(value, Value::List(_)) || key == "command" || key == "args";
            let condition = if condition == "debug" && is_whole {
                "\"!release\""
            } else {
                condition
            };
            let under = format!("when.{condition}.{key}");
            match value {
                Value::List(units) => {
                    for unit in units
                        .into_iter()
                        .filter(|unit| !shared.list(&key).contains(unit))
                    {
                        merged.push(&under, unit);
                    }
                }
                value if shared.get(&key).is_none() => merged.set(&under, value),
                _ => {}
            }
        }
    }
    merged
}

/// Moves what every compiled target has into `[defaults]`, where that keeps the order of flags and folders.
pub(crate) fn hoist(tables: &mut [DraftTable]) -> DraftTable {
    let mut defaults = DraftTable::new("defaults", "");
    let keys = [
        "c-std",
        "cxx-std",
        "pic",
        "include-dirs",
        "defines",
        "flags",
        "c-flags",
        "cxx-flags",
        "asm-flags",
    ];
    for (under, name) in ["", "when.debug.", "when.release."]
        .into_iter()
        .flat_map(|under| keys.map(|name| (under, name)))
    {
        let (key, language) = (
            format!("{under}{name}"),
            name.split_once('-').map(|(start, _)| start.to_uppercase()),
        );
        let language = if name == "include-dirs" {
            None
        } else {
            language
        };
        let takes = |table: &&mut DraftTable| {
            table
                .languages
                .iter()
                .any(|own| language.as_ref().is_none_or(|wanted| wanted == own))
        };
        let mut users: Vec<&mut DraftTable> = tables.iter_mut().filter(takes).collect();
        if users.len() < 2 {
            continue;
        }
        let Some(first) = users[0].get(&key).cloned() else {
            continue;
        };
        let shared = match first {
            Value::List(units) => Value::List(shared_units(&units, &users, &key, name)),
            value if users.iter().all(|table| table.get(&key) == Some(&value)) => value,
            _ => continue,
        };
        if shared == Value::List(Vec::new()) {
            continue;
        }
        for table in &mut users {
            table
                .fields
                .retain_mut(|(own, value)| match (value, &shared) {
                    _ if *own != key => true,
                    (Value::List(units), Value::List(moved)) => {
                        for unit in moved {
                            if let Some(at) = units.iter().position(|own| own == unit) {
                                units.remove(at);
                            }
                        }
                        !units.is_empty()
                    }
                    _ => false,
                });
        }
        defaults.set(&key, shared);
    }
    defaults
}

/// Returns the elements that all `users` share and that can move to `[defaults]` without reordering. Default flags come
/// before a target's own, and default include folders after them.
fn shared_units(units: &[Unit], users: &[&mut DraftTable], key: &str, name: &str) -> Vec<Unit> {
    let all = |holds: &dyn Fn(&DraftTable) -> bool| users.iter().all(|table| holds(table));
    let mut lengths = (0..=units.len()).rev();
    match name {
        "defines" => units
            .iter()
            .filter(|unit| all(&|table| table.list(key).contains(unit)))
            .cloned()
            .collect(),
        "include-dirs" => {
            let ends_own = |table: &DraftTable| {
                table
                    .fields
                    .iter()
                    .rfind(|(own, _)| {
                        own.ends_with(name)
                            && !own.contains("system-")
                            && !own.contains("interface.")
                    })
                    .is_some_and(|(own, _)| own == key)
            };
            let fits = |length: &usize| {
                all(&|table| {
                    ends_own(table) && table.list(key).ends_with(&units[units.len() - length..])
                })
            };
            let tail = &units[units.len() - lengths.find(fits).unwrap_or(0)..];
            // A generator's folder stays with its users, since the generator may need one of the others.
            if tail.iter().any(|unit| unit[0].contains("${out:")) {
                Vec::new()
            } else {
                tail.to_vec()
            }
        }
        _ => units[..lengths
            .find(|&length| all(&|table| table.list(key).starts_with(&units[..length])))
            .unwrap_or(0)]
            .to_vec(),
    }
}

/// A run of flags is not worth a target of its own with fewer users or fewer flags than these.
const MIN_SHARING_TARGETS: usize = 3;
const MIN_SHARED_FLAGS: usize = 6;

/// Moves each long run of flags that starts the flags of several targets to a library that they then use.
pub(crate) fn share_flags(tables: &mut Vec<DraftTable>) {
    // Where this flag stands makes no difference.
    let flags_of = |table: &DraftTable| {
        let may_share = table.get("public.flags").is_none() && !table.languages.is_empty();
        let flags = table
            .list("flags")
            .iter()
            .filter(|unit| may_share && unit[0] != "-fPIE");
        Vec::from_iter(
            flags
                .take_while(|unit| !unit.concat().contains("${"))
                .cloned(),
        )
    };
    let mut libraries = Vec::new();
    loop {
        let lists: Vec<Vec<Unit>> = tables.iter().map(flags_of).collect();
        let mut users: BTreeMap<&[Unit], usize> = BTreeMap::new();
        for list in &lists {
            for length in MIN_SHARED_FLAGS..=list.len() {
                *users.entry(&list[..length]).or_default() += 1;
            }
        }
        users.retain(|_, count| *count >= MIN_SHARING_TARGETS);
        let Some((&shared, _)) = users
            .iter()
            .max_by_key(|(run, count)| run.len() * (**count - 1))
        else {
            break;
        };
        let mut name = "common-flags".to_owned();
        for number in 2.. {
            if tables
                .iter()
                .chain(&libraries)
                .all(|table| table.name != name)
            {
                break;
            }
            name = format!("common-flags-{number}");
        }
        for (table, _) in tables
            .iter_mut()
            .zip(&lists)
            .filter(|(_, list)| list.starts_with(shared))
        {
            let mut rest = table.list("flags").to_vec();
            crate::read::remove_once(&mut rest, shared);
            table.set("flags", Value::List(rest));
            table.remove("flags", &[]);
            table.add("deps", [name.clone()]);
        }
        let mut library = DraftTable::new("lib", &name);
        library.set("public.flags", Value::List(shared.to_vec()));
        library.bare("install", false);
        libraries.push(library);
    }
    let first = tables.iter().position(|table| !table.languages.is_empty());
    let first = first.unwrap_or_default();
    tables.splice(first..first, libraries);
}

/// Puts the small tables of `section` on one line each.
pub(crate) fn inline(tables: &mut Vec<DraftTable>, section: &'static str) {
    let Some(first) = tables.iter().position(|table| table.section == section) else {
        return;
    };
    let mut all = DraftTable::new(section, "");
    for table in tables.extract_if(.., |table| table.section == section) {
        all.bare(&key(&table.name), inline_table(&table));
    }
    tables.insert(first, all);
}
