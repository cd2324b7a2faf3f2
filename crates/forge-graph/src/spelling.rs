//! Refuses unknown names wherever they stand, so that a misspelling under a false condition is not left
//! for someone on another system to find. It loads no dependency.

use std::rc::Rc;
use std::sync::Arc;

use forge_base::Problem;
use forge_manifest::{Condition, Key, ManifestEntry, StringPart, Table, Variable, parts};
use forge_packages::{Package, THREADS};

use crate::{condition_names, package_names};

pub(crate) fn check(package: &Rc<Package>) -> Result<(), Problem> {
    let project = &package.project;
    let own = project
        .targets
        .values()
        .map(|target| &target.table)
        .chain(project.defaults.iter().map(|table| &**table));
    let tables = own.chain(
        project
            .aliases
            .values()
            .chain(&project.overrides)
            .map(|named| &named.table),
    );
    for table in tables {
        check_table(package, table)?;
    }
    Ok(())
}

fn check_table(package: &Rc<Package>, table: &Table) -> Result<(), Problem> {
    let mut checked = None;
    for entry in &table.entries {
        if let Some(when) = &entry.when
            && checked.is_none_or(|last| !Arc::ptr_eq(last, when))
        {
            condition_names::check(package, when)
                .map_err(|problem| problem.at(&when.text.place))?;
            checked = Some(when);
        }
        check_entry(package, entry).map_err(|problem| problem.at(&entry.text.place))?;
    }
    Ok(())
}

fn check_entry(package: &Rc<Package>, entry: &ManifestEntry) -> Result<(), Problem> {
    let (text, checks) = (&entry.text.value, &package.project.checks);
    let has_variables = entry.expands && text.contains("${");
    match entry.key {
        Key::Enabled => return condition_names::check(package, &Condition::parse(&entry.text)?),
        Key::Deps | Key::Alias if !has_variables => return check_target(package, text),
        _ if !has_variables => return Ok(()),
        _ => {}
    }
    for part in parts(text)? {
        let StringPart::Variable(variable) = part else {
            continue;
        };
        match variable {
            Variable::Option(name) => {
                package.option(name)?;
            }
            Variable::Check(name) if !checks.contains_key(name) => {
                return Err(package_names::unknown_check(package, name));
            }
            Variable::File(name) | Variable::Tool(name) | Variable::Out(Some(name)) => {
                check_target(package, name)?
            }
            _ => {}
        }
    }
    Ok(())
}

fn check_target(package: &Rc<Package>, name: &str) -> Result<(), Problem> {
    let project = &package.project;
    let is_dependency = name == THREADS
        || project
            .dependencies
            .contains_key(name.split(':').next().unwrap_or(name));
    let is_imported = !package_names::may_export(package, name).is_empty();
    match is_dependency
        || is_imported
        || project.targets.contains_key(name)
        || project.aliases.contains_key(name)
        || project.groups.contains_key(name)
    {
        true => Ok(()),
        false => Err(package_names::unknown(package, name)),
    }
}
