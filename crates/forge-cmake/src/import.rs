//! Converts a CMake project to a manifest that builds without CMake. It changes none of the user's files.

use std::collections::{BTreeMap, BTreeSet};

use forge_base::{Problem, StatusCallback, World};

use crate::configure::{self, Cmake, CmakeRun, ConfigureMode, text_of};
use crate::convert::{FROZEN, Mode, convert, prepare_import};
use crate::document::{DraftTable, WIDTH, render};
use crate::model::Model;
use crate::notes::Notes;
use crate::{ToolchainDescription, path, read, tidy};

pub struct ImportedProject {
    pub manifest: String,
    /// Files to be put beside the manifest, each with its path and its bytes.
    pub files: Vec<(String, Vec<u8>)>,
    /// What could not be carried over, or was frozen for this machine.
    pub notes: Vec<String>,
}

/// Imports the project at the root. `machine` and `release` each have a build type and the flags of the matching
/// profile. Settings that differ for `release` go under conditions.
pub fn import(
    world: &dyn World,
    machine: &ToolchainDescription,
    release: Option<&ToolchainDescription>,
    variables: &[(String, String)],
    status: &StatusCallback,
) -> Result<ImportedProject, Problem> {
    let work =
        tempfile::tempdir().map_err(|error| Problem::io("create", "a temporary folder", &error))?;
    #[expect(
        clippy::disallowed_methods,
        reason = "an import is not a plan, and this folder is its own"
    )]
    let real_work = work.path().canonicalize();
    let mut cmake = Cmake {
        program: configure::program(world, "`forge import`")?,
        machine,
        source: text_of(world.root())?,
        work: text_of(&real_work.map_err(|error| Problem::io("enter", work.path(), &error))?)?,
        variables: [
            variables,
            &[("FORGE_TEMPLATES".to_owned(), "ON".to_owned())],
        ]
        .concat(),
    };
    let (mut project, mut tables) = (DraftTable::new("project", ""), Vec::new());
    let (mut notes, mut files) = (Notes::default(), BTreeMap::<String, Vec<u8>>::new());
    let mut checks = BTreeMap::new();
    for machine in [machine].into_iter().chain(release) {
        status.say(
            "Configuring",
            &format!("with CMake, for {}", machine.build_type),
        );
        cmake.machine = machine;
        let run = cmake
            .run(world, ConfigureMode::Top)?
            .checked("this project")?;
        let mut model = read::model(&cmake, &run.trace)?;
        // The first run's checks are carried over, because the second run finds their results in CMake's cache and does
        // not repeat them.
        checks.append(&mut model.checks);
        model.checks.clone_from(&checks);
        read::configured_files(&mut model, &run.trace);
        let program = cmake.program.to_string();
        let programs = [&program]
            .into_iter()
            .chain(machine.cc.first())
            .chain(machine.cxx.first());
        prepare_import(&mut model, &Vec::from_iter(programs));
        let converted = convert(&model, machine, &Mode::Import);
        notes.extend(converted.notes);
        for (name, bytes) in converted.frozen {
            if *files.entry(name.clone()).or_insert_with(|| bytes.clone()) != bytes {
                notes.left_out("", &format!("the form that {name} has in a release build"));
            }
        }
        if !project.fields.is_empty() {
            tables = tidy::merge(tables, converted.tables);
            continue;
        }
        tables = converted.tables;
        project.text("name", path::name(&model.source));
        for key in ["name", "version", "description"] {
            if let Some(text) = model.about.get(&key.to_uppercase())
                && !text.is_empty()
            {
                project.text(key, text);
            }
        }
        for name in run.unused(variables.iter().map(|(name, _)| name.as_str())) {
            notes.changed(
                "",
                &format!("-D {name} had no effect: the project never read it"),
            );
        }
        note_configuring(&mut notes, &run, &model);
    }
    if files.len() > 10 {
        notes.changed(
            "",
            &format!(
                "{FROZEN}/ holds {} files as CMake made them here",
                files.len()
            ),
        );
    } else {
        for name in files.keys() {
            notes.changed("", &format!("{name} is frozen as CMake made it here"));
        }
    }
    let defaults = tidy::hoist(&mut tables);
    tidy::share_flags(&mut tables);
    tidy::inline(&mut tables, "dependencies");
    tidy::inline(&mut tables, "checks");
    tables.splice(0..0, [project, defaults]);
    let notes = notes.lines();
    Ok(ImportedProject {
        manifest: heading(&notes) + &render(&tables),
        files: files.into_iter().collect(),
        notes,
    })
}

/// Notes what CMake decided while it configured, and the manifest does not decide again.
fn note_configuring(notes: &mut Notes, run: &CmakeRun, model: &Model) {
    let own = |command| {
        let calls = run.trace.of(command);
        calls.filter(|call| path::below(&call.file, &model.source).is_some())
    };
    for (command, what) in [
        ("option", "these options are frozen as they were set"),
        (
            "find_package",
            "these packages are frozen as they were found here, or not found",
        ),
    ] {
        let names: BTreeSet<&str> = own(command)
            .filter_map(|call| call.args.first().map(String::as_str))
            .collect();
        if !names.is_empty() {
            notes.changed("", &format!("{what}: {}", Vec::from_iter(names).join(", ")));
        }
    }
    let is_check = |command: &str| command.starts_with("check_") || command == "try_run";
    if run.trace.calls.iter().any(|call| is_check(&call.cmd)) {
        notes.changed("", "flags and template values that came from checks are frozen for this machine and compiler");
    }
    for (command, text) in [
        (
            "execute_process",
            "`execute_process` ran once, and what it gave is frozen",
        ),
        (
            "fetchcontent_makeavailable",
            "fetched sources are frozen; a `[dependencies]` entry can fetch them instead",
        ),
        (
            "externalproject_add",
            "an external project still needs CMake and Ninja; a `[dependencies]` entry can replace it",
        ),
    ] {
        for call in own(command) {
            notes.changed(&call.place(&model.source), text);
        }
    }
    for call in own("include").filter(|call| call.args.first().is_some_and(|it| it == "CPack")) {
        notes.left_out(&call.place(&model.source), "CPack's packages");
    }
    if !model.tests.is_empty() {
        notes.changed("", "unlike under CTest, tests run in parallel unless you give -j1, exit status 77 skips one, and a crash satisfies `should-fail`");
    }
}

/// The notes as a comment.
fn heading(notes: &[String]) -> String {
    if notes.is_empty() {
        return String::new();
    }
    let mut text = "# Imported from CMake. Worth a look:".to_owned();
    for note in notes {
        let mut line = "\n# -".to_owned();
        for word in note.split(|c: char| c == ' ' || c.is_control()) {
            if line.len() + word.len() > WIDTH && line.len() > 4 {
                text += &std::mem::replace(&mut line, "\n#  ".to_owned());
            }
            line = format!("{line} {word}");
        }
        text += &line;
    }
    text + "\n\n"
}
