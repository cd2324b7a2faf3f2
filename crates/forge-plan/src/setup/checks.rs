//! Makes the actions of a check when it is first asked for, and reads its answer once they have run.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{Action, ActionKind, FilePath, Problem, Work, World};
use forge_graph::{ConfigId, Machines};
use forge_manifest::{Key, Named, Scalar};
use forge_packages::Package;
use forge_toolchain::{Check, Language, Library, Link};

use super::{Configs, probes, spell};

struct Asked {
    /// Writes the source, then tries it.
    actions: [Action; 2],
    is_size: bool,
    answer: Option<Scalar>,
}

/// Every check that has been asked for, by its verdict's file.
#[derive(Default)]
pub(crate) struct Checks(RefCell<BTreeMap<FilePath, Asked>>);

impl Checks {
    /// Reads the answers of the checks that have run.
    pub(crate) fn update(&self, world: &dyn World, done: &HashSet<FilePath>) -> Result<(), Problem> {
        let read = |path: &FilePath| world.read(path).map_err(|error| Problem::io("read", path, &error));
        for (verdict, asked) in
            self.0.borrow_mut().iter_mut().filter(|(id, asked)| asked.answer.is_none() && done.contains(*id))
        {
            let passed = read(verdict)?.starts_with(b"1");
            asked.answer = Some(match (asked.is_size, passed) {
                (false, _) => Scalar::Bool(passed),
                (true, false) => Scalar::Text("0".into()),
                (true, true) => {
                    let object = verdict.with_suffix(".o");
                    let size = probes::size_in(&read(&object)?)
                        .ok_or_else(|| Problem::new(format!("cannot find a size in {object}")))?;
                    Scalar::Text(size.to_string())
                }
            });
        }
        Ok(())
    }

    pub(crate) fn actions(&self) -> Vec<Action> {
        self.0.borrow().values().flat_map(|asked| asked.actions.clone()).collect()
    }

    pub(crate) fn unanswered(&self) -> Vec<FilePath> {
        self.0.borrow().iter().filter(|(_, asked)| asked.answer.is_none()).map(|(id, _)| id.clone()).collect()
    }

    pub(super) fn ask(
        &self,
        configs: &Configs<'_>,
        config: ConfigId,
        package: &Package,
        check: &Named,
    ) -> Result<Option<Scalar>, Problem> {
        let folder = configs.home(config, package).join("checks").join(&check.name.value);
        let verdict = folder.join("verdict");
        if let Some(asked) = self.0.borrow().get(&verdict) {
            return Ok(asked.answer.clone());
        }
        let language = check.table.text(Key::Language).and_then(Language::from_name).unwrap_or(Language::C);
        let source = folder.join(if language == Language::Cxx { "check.cpp" } else { "check.c" });
        let question =
            describe(configs, config, package, check, Check::new(language, source.clone(), verdict.clone()))?;
        let (label, home) = (Arc::<str>::from(package.label(&check.name.value)), configs.folder(config));
        let write =
            Work::Write { path: source.clone(), contents: probes::program(&check.table).into_bytes() };
        let actions = [
            Action::new(ActionKind::Check, label.clone(), home.clone(), write, source),
            configs.tools(config)?.toolchain.check(&question)?.into_action(label, home.clone()),
        ];
        self.0.borrow_mut().insert(
            verdict,
            Asked { actions, is_size: check.table.entry(Key::Sizeof).is_some(), answer: None },
        );
        Ok(None)
    }
}

fn describe(
    configs: &Configs<'_>,
    config: ConfigId,
    package: &Package,
    named: &Named,
    mut check: Check,
) -> Result<Check, Problem> {
    let (files, table, base) = (&*configs.files, &named.table, &configs.tools(config)?.flags);
    let words = |key| {
        table
            .all(key)
            .map(|entry| Ok(spell(key, package.expand(files, &entry.text, false)?)))
            .collect::<Result<Vec<OsString>, Problem>>()
    };
    let has = |key| table.entry(key).is_some();
    let flags = &mut check.settings.flags;
    // A profile's warnings are not the question, and must not change the answer.
    let is_warning = |flag: &OsString| {
        flag.to_str().is_some_and(|flag| flag.starts_with("-Werror") || flag == "-pedantic-errors")
    };
    check.settings.base_flags =
        base.compile(check.language).into_iter().filter(|flag| !is_warning(flag)).collect();
    flags.extend([words(Key::Defines)?, words(Key::Flags)?].concat());
    flags.extend(has(Key::Sizeof).then(|| "-fno-lto".into()));
    flags.extend(has(Key::Symbol).then(|| "-fno-builtin".into()));
    check.tested_flags = words(Key::Flag)?;
    if has(Key::Symbol) || has(Key::Library) || has(Key::Links) || has(Key::Libs) {
        let mut libraries = Vec::new();
        for entry in table.all(Key::Library).chain(table.all(Key::Libs)) {
            let name = package.expand(files, &entry.text, false)?.to_string_lossy().into_owned();
            libraries.push(match crate::lower::names_a_file(&name) {
                true => Library::Name(format!(":{}", package.path(files, &entry.text)?)),
                false => Library::Name(name),
            });
        }
        // A file is named as `-l:path`, so that a missing one is an answer and not a missing input.
        let by_path =
            libraries.iter().any(|library| matches!(library, Library::Name(name) if name.starts_with(':')));
        let link_dirs = if by_path { vec![".".into(), "/".into()] } else { Vec::new() };
        let for_linker = |flag: &OsString| {
            flag.to_str().is_some_and(|flag| {
                ["-L", "-l", "-Wl,", "-static"].iter().any(|start| flag.starts_with(start))
            })
        };
        let (own, for_compiler): (Vec<_>, Vec<_>) = std::mem::take(flags).into_iter().partition(for_linker);
        *flags = for_compiler;
        check.link =
            Some(Link { libraries, link_dirs, flags: [base.link(), own].concat(), ..Link::default() })
                .filter(|_| !has(Key::Sizeof));
    }
    Ok(check)
}
