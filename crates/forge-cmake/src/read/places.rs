//! Finds where the project's code declares the things that a note may have to name.

use crate::model::{Model, Rule};
use crate::path;
use crate::trace::{Call, Trace};

pub(super) fn find_places(model: &mut Model, trace: &Trace) {
    let source = model.source.clone();
    for call in &trace.calls {
        let (name, place) = match (call.cmd.as_str(), &call.args[..]) {
            ("add_library" | "add_executable" | "add_custom_target", [name, ..]) => {
                (name, call.place(&source))
            }
            ("add_custom_command", [word, name, ..]) if word == "TARGET" => {
                if let Some(target) = model.targets.get_mut(name) {
                    target.step_place = call.place(&source);
                }
                continue;
            }
            _ => continue,
        };
        if let Some(target) = model.targets.get_mut(name) {
            target.place = place;
        }
    }
    let commands: Vec<(&Call, Vec<String>)> = trace
        .of("add_custom_command")
        .map(|call| (call, call.after("OUTPUT")))
        .collect();
    for rule in &mut model.rules {
        let call = commands.iter().find(|(_, outputs)| declares(outputs, rule));
        rule.place = match (&rule.of_target, call) {
            (Some(name), _) => model.targets[name].place.clone(),
            (None, Some((call, _))) => call.place(&source),
            (None, None) => String::new(),
        };
    }
}

fn declares(outputs: &[String], rule: &Rule) -> bool {
    let first = outputs.first().map(|file| path::join(&rule.folder, file));
    first.is_some() && first.as_ref() == rule.outputs.first()
}
