//! Changes the model so that an import can keep the names of tests, and keep this machine's paths out of frozen files.

use std::collections::BTreeMap;

use super::FROZEN;
use crate::model::{CmakeTargetKind, Model, Rule, Template};
use crate::{disk, path};

/// `programs` are the paths of CMake and of the compilers.
pub(crate) fn prepare_import(model: &mut Model, programs: &[&String]) {
    super::qt::use_automoc(model);
    join_external_steps(model);
    make_templates(model, programs);
    let is_awaited = |name: &String| {
        let mut utilities = model
            .targets
            .values()
            .filter(|it| it.kind == CmakeTargetKind::Utility);
        utilities.any(|utility| !utility.is_excluded && utility.follows.contains(name))
    };
    for name in Vec::from_iter(model.targets.keys().filter(|it| is_awaited(it)).cloned()) {
        model.targets.entry(name).or_default().is_excluded = false;
    }
    for test in model.tests.clone() {
        let name = &test.ctest.name;
        let suffix = match model.targets.get(name).map(|target| target.kind) {
            Some(CmakeTargetKind::Program) if !is_own_test(model, name) => "program",
            Some(CmakeTargetKind::Utility) => "target",
            _ => continue,
        };
        rename(model, name, &format!("{name}-{suffix}"));
    }
}

/// Makes one rule of the steps of each external project, because they all work in the same folders.
fn join_external_steps(model: &mut Model) {
    for name in Vec::from_iter(model.targets.keys().cloned()) {
        let target = &model.targets[&name];
        let last_stamp = format!("{}/CMakeFiles/{name}-complete", target.folder);
        let is_last = |index: &&usize| model.rules[**index].outputs.contains(&last_stamp);
        let Some(&last) = target.rules.iter().find(is_last) else {
            continue;
        };
        let is_step = |index: &usize| {
            model.rules[*index]
                .outputs
                .iter()
                .any(|it| path::name(it).starts_with(&format!("{name}-")))
        };
        let indexes = Vec::from_iter(target.rules.iter().copied().filter(is_step));
        let mut steps = Vec::from_iter(
            indexes
                .iter()
                .map(|&index| std::mem::take(&mut model.rules[index])),
        );
        let mut joined = Rule::default();
        while !steps.is_empty() {
            let is_ready = |step: &Rule| {
                steps
                    .iter()
                    .all(|other| !other.outputs.iter().any(|it| step.inputs.contains(it)))
            };
            let step = steps.remove(steps.iter().position(is_ready).unwrap_or_default());
            // The text files only record a step's settings.
            let is_new =
                |file: &String| !joined.outputs.contains(file) && path::extension(file) != "txt";
            joined
                .inputs
                .extend(Vec::from_iter(step.inputs.into_iter().filter(is_new)));
            joined.outputs.extend(step.outputs);
            joined.lines.extend(step.lines);
            joined.always |= step.always;
        }
        joined
            .outputs
            .retain(|file| !path::folder(file).ends_with("-stamp") || file.ends_with("-done"));
        joined.outputs.sort_by_key(|file| *file != last_stamp);
        // A step that has nothing to do prints nothing.
        joined.lines.retain(|line| {
            line.tokens
                .last()
                .is_none_or(|it| it.value != "echo_append")
        });
        (joined.folder, joined.place) = (target.folder.clone(), target.place.clone());
        model.rules[last] = joined;
        for user in model.targets.values_mut() {
            if user.rules.iter().any(|rule| indexes.contains(rule)) {
                user.rules.retain(|rule| !indexes.contains(rule));
                user.rules.push(last);
            }
        }
    }
}

/// Whether the program `name` can share one table with the test of that name. Such a table waits for the folder in which
/// tests run, so nothing in that folder may need the program.
pub(super) fn is_own_test(model: &Model, name: &str) -> bool {
    let Some(target) = model.targets.get(name) else {
        return false;
    };
    let Some(file) = target.artifacts.first() else {
        return false;
    };
    let first = model.tests.iter().find(|test| test.ctest.name == name);
    let mut values = model.templates.iter().flat_map(|it| it.values.values());
    target.kind == CmakeTargetKind::Program
        && first.is_some_and(|test| test.ctest.command[0] == *file)
        && !target.is_installed
        && target.after_link.is_empty()
        && !values.any(|value| value.contains(file))
        && model.targets.values().all(|other| {
            let is_optional = other.is_excluded && other.kind == CmakeTargetKind::Utility;
            is_optional || other.follows.iter().all(|earlier| earlier != name)
        })
}

fn rename(model: &mut Model, old: &str, new: &str) {
    if model.targets.contains_key(new) {
        return;
    }
    if let Some(target) = model.targets.remove(old) {
        model.targets.insert(new.to_owned(), target);
        model.renamed.insert(new.to_owned(), old.to_owned());
    }
    let follows = model.targets.values_mut().flat_map(|it| &mut it.follows);
    let owners = model
        .rules
        .iter_mut()
        .filter_map(|it| it.of_target.as_mut());
    for name in follows.chain(owners).chain(model.aliases.values_mut()) {
        if name == old {
            new.clone_into(name);
        }
    }
}

/// Turns each written file that names the source or the binary tree into a template.
fn make_templates(model: &mut Model, programs: &[&String]) {
    let mut named: Vec<(&String, String)> = Vec::new();
    for (name, target) in &model.targets {
        if let [file] = &target.artifacts[..] {
            let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            named.push((file, format!("{name}_FILE")));
        }
    }
    named.extend(programs.iter().map(|file| {
        let name = path::name(file).replace('+', "x");
        (*file, name.to_uppercase())
    }));
    named.push((&model.binary, "BINARY_DIR".to_owned()));
    named.push((&model.source, "SOURCE_DIR".to_owned()));
    named.sort_by_key(|(file, _)| std::cmp::Reverse(file.len()));
    for file in model.written.clone() {
        let Ok(mut text) = String::from_utf8(disk::read(&file)) else {
            continue;
        };
        if !text.contains(&model.binary) && !text.contains(&model.source) {
            continue;
        }
        let mut values = BTreeMap::new();
        if text.contains('@') {
            text = text.replace('@', "@AT@");
            values.insert("AT".to_owned(), "@".to_owned());
        }
        for (path, name) in &named {
            let mark = format!("@{name}@");
            text = replace_path(&text, path, &mark);
            if text.contains(&mark) {
                values.insert(name.clone(), (*path).clone());
            }
        }
        let inner = path::below(&file, &model.binary).unwrap_or_default();
        model.written.remove(&file);
        model.templates.push(Template {
            from: format!("{}/{FROZEN}/{inner}.in", model.source),
            to: file.clone(),
            options: "@ONLY".to_owned(),
            values,
            text: Some(text),
            ..Template::default()
        });
    }
}

/// Replaces `path` wherever it is not merely the start of a longer name.
fn replace_path(text: &str, path: &str, new: &str) -> String {
    let mut pieces = text.split(path);
    let mut replaced = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let goes_on = piece.starts_with(|c: char| c.is_alphanumeric() || "_-+.".contains(c));
        replaced += if goes_on { path } else { new };
        replaced += piece;
    }
    replaced
}
