//! Cuts a compile short after its syntax and types are checked.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{Action, ActionKind, DepfileKind, FilePath, Output, OutputKind, Work};
use forge_toolchain::Language;

use super::SourceCompile;

/// The action has the compile's own recipe, so it is tracked and cached as that is. `result` takes its empty stdout.
///
/// It is `None` for a command that runs as written, and for a module's unit, whose importers need what it makes.
pub(super) fn action(compile: &SourceCompile<'_>, result: FilePath) -> Option<Action> {
    let original = compile.action;
    if original.runs_as_written() || Language::is_module_unit(&compile.source) {
        return None;
    }
    let mut command = original.command()?.clone();
    Arc::make_mut(&mut command.recipe).launcher.clear();
    command.foreign = None;
    command.stdout = Some(result.clone());
    let stage = command.args.iter().position(|word| word == "-c")?;
    command.args[stage] = "-fsyntax-only".into();
    // Without `-c`, gcc names its side files as it does for a link. clang would warn that the flag is unused.
    if command
        .depfiles
        .iter()
        .any(|it| it.kind == DepfileKind::Gcc)
    {
        command.args.insert(stage, "-c".into());
    }

    // The depfile and any side file, such as coverage notes, move with the object's name.
    let object = FilePath::new(result.with_extension(""));
    let moved = |path: &FilePath| {
        let is_beside = path.folder() == original.id().folder();
        Some(FilePath::new(object.with_file_name(path.file_name()?))).filter(|_| is_beside)
    };
    let mut renames = vec![(original.id().clone(), object.clone())];
    for depfile in &mut command.depfiles {
        let new = moved(&depfile.path)?;
        renames.push((std::mem::replace(&mut depfile.path, new.clone()), new));
    }
    for word in command.args.iter_mut().chain(&mut command.unkeyed) {
        if let Some((_, new)) = renames.iter().find(|(old, _)| old.as_os_str() == word) {
            *word = OsString::from(new.as_os_str());
        }
    }
    let mut action = Action::new(
        ActionKind::CheckSyntax,
        original.target.clone(),
        original.config.clone(),
        Work::Run(command),
        result,
    );
    for side in &original.outputs[1..] {
        action.outputs.push(Output {
            path: moved(&side.path)?,
            kind: OutputKind::Optional,
        });
    }
    action.source = Some(compile.source.clone());
    action.inputs.clone_from(&original.inputs);
    Some(action)
}
