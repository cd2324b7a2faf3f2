//! Converts a CMake project to a manifest that builds without CMake. It changes none of the user's files.

use std::collections::BTreeSet;

use forge_base::{Problem, StatusCallback, World};

use crate::configure::{self, Cmake, ConfigureMode, text_of};
use crate::convert::{FROZEN, Mode, convert};
use crate::document::{DraftTable, render};
use crate::{ToolchainDescription, disk, path, read, tidy};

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
    let (mut notes, mut files) = (BTreeSet::new(), Vec::<(String, Vec<u8>)>::new());
    let mut checks = std::collections::BTreeMap::new();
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
        let converted = convert(&model, machine, &Mode::Import);
        notes.extend(converted.notes);
        for file in converted.frozen {
            let name = path::extend(
                FROZEN,
                path::below(&file, &model.binary).unwrap_or_default(),
            );
            if files.iter().all(|(known, _)| *known != name) {
                files.push((
                    name,
                    disk::try_read(&file).map_err(|error| Problem::io("read", &file, &error))?,
                ));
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
        let unused = run.unused(variables.iter().map(|(name, _)| name.as_str()));
        notes.extend(
            unused
                .iter()
                .map(|name| format!("-D {name} had no effect: the project never read it")),
        );
        let own = |command| {
            run.trace
                .of(command)
                .filter(|call| path::below(&call.file, &model.source).is_some())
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
                notes.insert(format!("{what}: {}", Vec::from_iter(names).join(", ")));
            }
        }
        if run
            .trace
            .calls
            .iter()
            .any(|call| call.cmd.starts_with("check_"))
        {
            notes.insert(
                "defines and flags that came from checks are frozen for this machine and compiler"
                    .to_owned(),
            );
        }
    }
    if files.len() > 10 {
        notes.insert(format!(
            "{FROZEN}/ holds {} files as CMake made them here",
            files.len()
        ));
    } else {
        for (name, _) in &files {
            notes.insert(format!("{name} is frozen as CMake made it here"));
        }
    }
    let defaults = tidy::hoist(&mut tables);
    tables.splice(0..0, [project, defaults]);
    let listed: String = notes
        .iter()
        .map(|note| format!("# - {}\n", note.replace(char::is_control, " ")))
        .collect();
    let heading = if listed.is_empty() {
        listed
    } else {
        format!("# Imported from CMake. Worth a look:\n{listed}\n")
    };
    Ok(ImportedProject {
        manifest: heading + &render(&tables),
        files,
        notes: notes.into_iter().collect(),
    })
}
