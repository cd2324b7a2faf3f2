//! Makes an imported manifest readable: it merges the two build types into one text, and moves shared settings to
//! `[defaults]`.

use crate::document::{DraftTable, Value};
use crate::shell::Unit;

/// Joins the tables of a debug and a release configuration. What differs goes under `when`.
pub(crate) fn merge(debug: Vec<DraftTable>, mut release: Vec<DraftTable>) -> Vec<DraftTable> {
    let only = |mut table: DraftTable, condition: &str| {
        if !table.name.is_empty() && table.section != "checks" {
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

fn merge_table(debug: DraftTable, release: DraftTable) -> DraftTable {
    if debug.name.is_empty() {
        return debug;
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
            let is_whole = !matches!(value, Value::List(_)) || key == "command";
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
