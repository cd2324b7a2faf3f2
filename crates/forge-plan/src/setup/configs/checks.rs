//! Makes the actions of a check when it is first asked for, and reads its result once they have run.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{Action, ActionKind, FilePath, Problem, Work, World};
use forge_graph::{ConfigId, Toolchains};
use forge_manifest::{Key, NamedTable, Scalar};
use forge_packages::Package;
use forge_toolchain::{Check, Language, Library, Link};

use super::{Configs, check_programs};
use crate::setup::spell;

struct RequestedCheck {
    /// The actions that write the check's sources and then try to build them.
    actions: Vec<Action>,
    is_size: bool,
    /// The result file of an extra plain compile, for toolchains whose links succeed with missing symbols. That
    /// compile's object shows which symbols the check is about.
    compile_result: Option<FilePath>,
    answer: Option<Scalar>,
}

impl RequestedCheck {
    fn result_files<'a>(&'a self, own: &'a FilePath) -> impl Iterator<Item = &'a FilePath> {
        std::iter::once(own).chain(&self.compile_result)
    }
}

/// Every check that has been asked for, keyed by its result file.
#[derive(Default)]
pub(crate) struct Checks(RefCell<BTreeMap<FilePath, RequestedCheck>>);

impl Checks {
    /// Reads the answers of the checks that have run.
    pub(crate) fn update(
        &self,
        world: &dyn World,
        done: &HashSet<FilePath>,
    ) -> Result<(), Problem> {
        let read = |path: &FilePath| {
            world
                .read(path)
                .map_err(|error| Problem::io("read", path, &error))
        };
        for (result_file, asked) in self.0.borrow_mut().iter_mut() {
            if asked.answer.is_some()
                || !asked.result_files(result_file).all(|id| done.contains(id))
            {
                continue;
            }
            let mut passed = read(result_file)?.starts_with(b"1");
            if passed && let Some(compiled) = &asked.compile_result {
                let (object, program) =
                    (compiled.with_suffix(".o"), result_file.with_suffix(".exe"));
                passed =
                    !Check::lacks_symbol(&read(&object)?, &read(&program)?).ok_or_else(|| {
                        Problem::new(format!("cannot read the symbols of {object} and {program}"))
                    })?;
            }
            asked.answer = Some(match (asked.is_size, passed) {
                (false, _) => Scalar::Bool(passed),
                (true, false) => Scalar::Text("0".into()),
                (true, true) => {
                    let object = result_file.with_suffix(".o");
                    let size = check_programs::size_in(&read(&object)?)
                        .ok_or_else(|| Problem::new(format!("cannot find a size in {object}")))?;
                    Scalar::Text(size.to_string())
                }
            });
            log::debug!("the check in {result_file} gave {:?}", asked.answer);
        }
        Ok(())
    }

    pub(crate) fn actions(&self) -> Vec<Action> {
        self.0
            .borrow()
            .values()
            .flat_map(|asked| asked.actions.clone())
            .collect()
    }

    pub(crate) fn unanswered(&self) -> Vec<FilePath> {
        let checks = self.0.borrow();
        let open = checks.iter().filter(|(_, asked)| asked.answer.is_none());
        open.flat_map(|(id, asked)| asked.result_files(id))
            .cloned()
            .collect()
    }

    pub(super) fn ask(
        &self,
        configs: &Configs<'_>,
        config: ConfigId,
        package: &Package,
        check: &NamedTable,
    ) -> Result<Option<Scalar>, Problem> {
        let folder = configs
            .home(config, package)
            .join("checks")
            .join(&check.name.value);
        let result_file = folder.join("verdict");
        if let Some(asked) = self.0.borrow().get(&result_file) {
            return Ok(asked.answer.clone());
        }
        let language = check
            .table
            .text(Key::Language)
            .and_then(Language::from_name)
            .unwrap_or(Language::C);
        let extension = language.extension();
        let [source, empty] =
            ["check", "control"].map(|name| folder.join(format!("{name}.{extension}")));
        let question = describe(
            configs,
            config,
            package,
            check,
            Check::new(language, source.clone(), result_file.clone()),
        )?;
        let tools = configs.tools(config)?;
        let mut control = Check::new(language, empty.clone(), result_file.clone());
        control
            .settings
            .base_flags
            .clone_from(&question.settings.base_flags);
        control.link = Some(Link {
            flags: tools.flags.link(),
            ..Link::default()
        });

        let (label, home) = (
            Arc::<str>::from(package.label(&check.name.value)),
            configs.folder(config),
        );
        let write = |path: FilePath, text: String| {
            let work = Work::Write {
                path: path.clone(),
                contents: text.into_bytes(),
            };
            Action::new(ActionKind::Check, label.clone(), home.clone(), work, path)
        };
        let ask = |question: &Check, control: &Check| {
            Ok::<_, Problem>(
                tools
                    .toolchain
                    .controlled_check(question, control)?
                    .into_action(label.clone(), home.clone()),
            )
        };
        let mut actions = vec![
            write(source, check_programs::program(&check.table)),
            write(empty, Check::EMPTY_PROGRAM.to_owned()),
            ask(&question, &control)?,
        ];
        let mut compile_result = None;
        if question.link.is_some() && tools.toolchain.links_partially(language)? {
            let result_file = folder.join("compiled");
            let mut compile = Check {
                verdict: result_file.clone(),
                link: None,
                tested_flags: Vec::new(),
                ..question
            };
            compile.settings.flags.push("-fno-lto".into());
            actions.push(ask(
                &compile,
                &Check {
                    verdict: result_file.clone(),
                    ..control
                },
            )?);
            compile_result = Some(result_file);
        }
        let is_size = check.table.entry(Key::Sizeof).is_some();
        self.0.borrow_mut().insert(
            result_file,
            RequestedCheck {
                actions,
                is_size,
                compile_result,
                answer: None,
            },
        );
        Ok(None)
    }
}

fn describe(
    configs: &Configs<'_>,
    config: ConfigId,
    package: &Package,
    named: &NamedTable,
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
    // Flags that turn warnings into errors are dropped, so that a profile's warnings cannot change the result.
    let is_warning = |flag: &OsString| {
        flag.to_str()
            .is_some_and(|flag| flag.starts_with("-Werror") || flag == "-pedantic-errors")
    };
    check.settings.base_flags = base
        .compile(check.language)
        .into_iter()
        .filter(|flag| !is_warning(flag))
        .collect();
    flags.extend([words(Key::Defines)?, words(Key::Flags)?].concat());
    if has(Key::Sizeof) {
        flags.push("-fno-lto".into());
    }
    if has(Key::Symbol) {
        flags.push("-fno-builtin".into());
    }
    check.tested_flags = words(Key::Flag)?;
    if has(Key::Symbol) || has(Key::Library) || has(Key::Links) || has(Key::Libs) {
        let mut libraries = Vec::new();
        for entry in table.all(Key::Library).chain(table.all(Key::Libs)) {
            let name = package
                .expand(files, &entry.text, false)?
                .to_string_lossy()
                .into_owned();
            libraries.push(match forge_toolchain::names_a_file(&name) {
                true => Library::Name(format!(":{}", package.path(files, &entry.text)?)),
                false => Library::Name(name),
            });
        }
        // A file is named as `-l:path`, so that a missing file makes the check fail instead of being a missing input.
        let by_path = libraries
            .iter()
            .any(|library| matches!(library, Library::Name(name) if name.starts_with(':')));
        let link_dirs = if by_path {
            vec![".".into(), "/".into()]
        } else {
            Vec::new()
        };
        let for_linker = |flag: &OsString| {
            flag.to_str().is_some_and(|flag| {
                ["-L", "-l", "-Wl,", "-static"]
                    .iter()
                    .any(|start| flag.starts_with(start))
            })
        };
        let (own, for_compiler): (Vec<_>, Vec<_>) =
            std::mem::take(flags).into_iter().partition(for_linker);
        *flags = for_compiler;
        if !has(Key::Sizeof) {
            check.link = Some(Link {
                libraries,
                link_dirs,
                flags: [base.link(), own].concat(),
                ..Link::default()
            });
        }
    }
    Ok(check)
}
