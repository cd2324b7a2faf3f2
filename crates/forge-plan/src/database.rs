//! Writes compile_commands.json.

use std::borrow::Cow;
use std::path::Path;

use forge_base::{Action, ActionKind, Plan};
use serde::Serialize;

#[derive(Serialize)]
struct DatabaseEntry<'a> {
    directory: Cow<'a, str>,
    file: String,
    output: Cow<'a, str>,
    arguments: Vec<String>,
}

/// Editors and analysers understand only a C or C++ compiler's command line, and not that of nasm or windres.
fn is_for_editors(action: &Action) -> bool {
    action.foreign().is_some()
        || action
            .command()
            .is_some_and(|command| command.recipe.includes.is_some())
}

/// The plan's compiles, one a line. The main configuration's come first, as editors take a file's first entry.
pub fn compile_commands(plan: &Plan, root: &Path) -> Vec<u8> {
    let compiles = plan
        .actions
        .iter()
        .filter(|action| action.kind == ActionKind::Compile && is_for_editors(action));
    let mut compiles: Vec<&Action> = compiles
        .flat_map(|action| {
            if action.plain.is_empty() {
                std::slice::from_ref(action)
            } else {
                &action.plain
            }
        })
        .collect();
    compiles.sort_by_key(|action| {
        plan.scopes
            .iter()
            .position(|scope| scope.config == action.config)
    });
    let line = |action: &Action| {
        let arguments = forge_toolchain::database_arguments(action.command()?, root);
        let entry = DatabaseEntry {
            directory: root.to_string_lossy(),
            file: root
                .join(action.source.as_ref()?)
                .to_string_lossy()
                .into_owned(),
            output: action.id().to_string_lossy(),
            arguments: arguments
                .into_iter()
                .map(|word| {
                    word.into_string()
                        .unwrap_or_else(|raw| raw.display().to_string())
                })
                .collect(),
        };
        serde_json::to_string(&entry).ok()
    };
    let lines: Vec<String> = compiles.into_iter().filter_map(line).collect();
    format!("[\n{}\n]\n", lines.join(",\n")).into_bytes()
}
