//! Replaces the commands that run Qt's moc, uic and rcc by `automoc`, which finds those tools on any machine.

use crate::model::{CmakeTargetKind, Model, Rule};
use crate::path;

/// Each tool, the property that has it run automatically, and what stands before and after the stem in its output's name.
const TOOLS: [(&str, &str, &str, &str); 4] = [
    ("moc", "AUTOMOC", "moc_", ".cpp"),
    ("moc", "AUTOMOC", "", ".moc"),
    ("uic", "AUTOUIC", "ui_", ".h"),
    ("rcc", "AUTORCC", "qrc_", ".cpp"),
];

pub(super) fn use_automoc(model: &mut Model) {
    for index in 0..model.rules.len() {
        let Some((property, input)) = usual_run(model, &model.rules[index]) else {
            continue;
        };
        let mut owners = model
            .targets
            .values()
            .filter(|it| it.rules.contains(&index));
        if owners.any(|owner| owner.kind == CmakeTargetKind::Utility) {
            continue;
        }
        let rule = std::mem::take(&mut model.rules[index]);
        for owner in model
            .targets
            .values_mut()
            .filter(|it| it.rules.contains(&index))
        {
            owner.rules.retain(|&other| other != index);
            owner
                .properties
                .insert(property.to_owned(), "ON".to_owned());
            owner.own.listed.push(input.clone());
            for group in &mut owner.own.groups {
                group
                    .sources
                    .retain(|source| !rule.outputs.contains(source));
            }
            owner.own.groups.retain(|group| !group.sources.is_empty());
        }
        // These are the tool's arguments, and a copy of a resource list.
        let is_helper = |file: &String| {
            rule.inputs.contains(file)
                || file.ends_with("_parameters")
                || file.ends_with(".qrc.depends")
        };
        model.written.retain(|file| !is_helper(file));
        model
            .templates
            .retain(|template| !template.to.ends_with(".qrc.depends"));
    }
}

/// The property and the source, if `rule` only runs a tool on a source and names the result as `automoc` does.
fn usual_run(model: &Model, rule: &Rule) -> Option<(&'static str, String)> {
    let ([line], [output]) = (&rule.lines[..], &rule.outputs[..]) else {
        return None;
    };
    let program = &line.tokens[0].value;
    let (property, stem) = TOOLS.iter().find_map(|(tool, property, start, end)| {
        let stem = path::name(output).strip_prefix(start)?.strip_suffix(end)?;
        (path::name(program) == *tool).then_some((*property, stem))
    })?;
    let has_options = line.tokens.iter().any(|token| {
        token.value.starts_with('-')
            && !["-o", "--output", "-name", "--name"].contains(&token.value.as_str())
    });
    let mut inputs = rule.inputs.iter().filter(|file| model.is_near(file));
    let input = inputs.find(|file| {
        path::name(file)
            .rsplit_once('.')
            .is_some_and(|(own, _)| own == stem)
    })?;
    (!has_options && !model.is_near(program)).then(|| (property, input.clone()))
}
