//! Writes CTest's tests as `[test]` tables.

use std::collections::{BTreeMap, BTreeSet};

use forge_base::TestRules;

use super::prepare::is_own_test;
use super::spell::WordPiece;
use super::{Converter, portable, valid_name};
use crate::configure::tools_folder;
use crate::ctest::{self, CtestSettings, KNOWN_PROPERTIES};
use crate::document::{DraftTable, key, literal};
use crate::model::Test;
use crate::shell::Token;
use crate::{disk, path};

/// Stands for the value that a variable has where the test is started, while the test's changes to it are worked out.
const INHERITED: &str = "\0";

/// These properties only help CTest to share out the machine or to report to a dashboard.
const IGNORED_PROPERTIES: [&str; 6] = [
    "ATTACHED_FILES",
    "ATTACHED_FILES_ON_FAIL",
    "COST",
    "MEASUREMENT",
    "PROCESSORS",
    "PROCESSOR_AFFINITY",
];

impl Converter<'_> {
    /// Names the tests, before the generators take any names.
    pub(super) fn name_tests(&mut self) {
        let mut merged = BTreeSet::new();
        for test in &self.model.tests {
            let name = &test.ctest.name;
            let is_own = match self.model.targets.get(name) {
                Some(target) if !self.is_import() => {
                    target.artifacts.first() == Some(&test.ctest.command[0])
                        && target.after_link.is_empty()
                        && !target.is_installed
                }
                _ => is_own_test(self.model, name),
            };
            let table_name = match is_own && merged.insert(name) {
                true => valid_name(name),
                false => self.take_name(&test_name(name)),
            };
            self.test_names.push(table_name);
        }
    }

    pub(super) fn tests(&self, tables: &mut Vec<DraftTable>) {
        let tests = &self.model.tests;
        let listed = Vec::from_iter(tests.iter().map(|test| &test.ctest));
        let mut all = ctest::settings(&listed, &|_| Some(INHERITED.into()));
        self.keep_apart(&mut all);
        let awaited = if self.is_import() {
            Vec::new()
        } else {
            self.prepare_in_place(tables)
        };
        for ((test, name), settings) in tests.iter().zip(&self.test_names).zip(&all) {
            let mut command = self.test_command(test);
            // A program that has the name of the test that runs it becomes that test.
            let (at, key) = match tables.iter().position(|table| table.name == *name) {
                Some(at) => {
                    command.remove(0);
                    tables[at].section = "test";
                    tables[at]
                        .fields
                        .retain(|(key, _)| key != "install" && key != "default");
                    (at, "args")
                }
                None => {
                    tables.push(DraftTable::new("test", name));
                    (tables.len() - 1, "command")
                }
            };
            let table = &mut tables[at];
            table.place.clone_from(&test.place);
            for word in command {
                table.push(key, vec![word]);
            }
            // Those generators may need this very program.
            if key == "command" || is_own_test(self.model, &test.ctest.name) {
                table.add("deps", awaited.iter().cloned());
            }
            self.test_settings(table, test, settings);
            self.test_rules(table, &settings.rules);
            self.note_changes(test, name);
        }
        for (new, old) in &self.model.renamed {
            let text = format!("the target `{old}` is now `{new}`, because a test has its name");
            self.note(&self.model.targets[new].place, &text);
        }
        for script in &self.model.unread_test_scripts {
            let text = format!(
                "the tests that {} adds through TEST_INCLUDE_FILES",
                self.shown(script)
            );
            self.left_out("", &text);
        }
    }

    fn note_changes(&self, test: &Test, name: &str) {
        let old = &test.ctest.name;
        if name != old {
            self.note(&test.place, &format!("the test `{old}` is now `{name}`"));
        }
        for property in test.ctest.properties.keys().map(String::as_str) {
            if !KNOWN_PROPERTIES.contains(&property) && !IGNORED_PROPERTIES.contains(&property) {
                self.left_out(
                    &test.place,
                    &format!("the property {property} of the test `{old}`"),
                );
            }
        }
    }

    /// CTest runs one test at a time unless it is told otherwise, and some projects rely on that. This keeps the order of
    /// tests that name the same scratch file, and keeps apart the scripts that share a folder.
    fn keep_apart(&self, all: &mut [CtestSettings]) {
        let model = self.model;
        let mut last_users: BTreeMap<String, &String> = BTreeMap::new();
        let mut scripts: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for (index, test) in model.tests.iter().enumerate() {
            let named = self.paths_of_test(test);
            let is_scratch = |file: &&String| {
                let extension = path::extension(file);
                model.is_in_binary(file)
                    && extension.starts_with(char::is_alphabetic)
                    && extension.chars().all(char::is_alphanumeric)
                    && !self.made.contains_key(*file)
                    && !self.artifacts.contains_key(*file)
                    && !disk::exists(file)
            };
            for file in named.iter().filter(is_scratch) {
                let earlier = last_users.insert(file.clone(), &test.ctest.name);
                let position = |name| model.tests.iter().position(|it| it.ctest.name == name);
                // The project's own order wins.
                if let Some(earlier) = earlier
                    && position(earlier.as_str())
                        .is_some_and(|at| !all[at].rules.after.contains(&test.ctest.name))
                {
                    all[index].rules.after.push(earlier.clone());
                }
            }
            // A script that is told where to write is meant to run beside others.
            let mut given = test
                .ctest
                .command
                .iter()
                .flat_map(|word| self.paths_in(word));
            let has_own_output = given.any(|file| {
                model.is_in_binary(&file)
                    && !self.artifacts.contains_key(&file)
                    && !self.made.contains_key(&file)
                    && !disk::exists(&file)
            });
            if self.is_script_test(test) && !has_own_output {
                scripts.entry(test.folder()).or_default().push(index);
            }
        }
        for (folder, sharing) in scripts.into_iter().filter(|(_, sharing)| sharing.len() > 1) {
            let inner = path::below(folder, &model.binary).or(path::below(folder, &model.source));
            let lock = inner
                .filter(|it| !it.is_empty())
                .unwrap_or("working-folder");
            for index in sharing {
                all[index].rules.locks.push(lock.to_owned());
            }
        }
    }

    fn test_command(&self, test: &Test) -> Vec<String> {
        let mut words: Vec<Token> = test
            .ctest
            .command
            .iter()
            .map(|word| Token::word(word))
            .collect();
        if self.is_import() {
            match portable::without_cmake(&words) {
                Some(portable) => words = portable,
                None => self.note(&test.place, "a test still runs `cmake`"),
            }
        }
        words
            .iter()
            .map(|word| self.test_word(&word.value))
            .collect()
    }

    /// Rewrites a word of a test. In an import, the binary tree is the tests' folder.
    fn test_word(&self, text: &str) -> String {
        if !self.is_import() {
            return self.anywhere(text);
        }
        if let Some(program) = self.program_word(text) {
            return program;
        }
        let piece = |piece| match piece {
            WordPiece::Text(text) => literal(text),
            WordPiece::Path(file)
                if self.model.is_in_binary(&file) && !self.artifacts.contains_key(&file) =>
            {
                self.inside(self.test_folder, &file, None).written()
            }
            WordPiece::Path(file) => self.manifest_path(&file, None).written(),
        };
        self.pieces(text).into_iter().map(piece).collect()
    }

    fn test_path(&self, file: &str) -> String {
        if self.is_import() && self.model.is_in_binary(file) {
            self.test_word(file)
        } else {
            self.path(file)
        }
    }

    fn test_settings(&self, table: &mut DraftTable, test: &Test, settings: &CtestSettings) {
        if !self.is_import() || test.folder() != self.model.source {
            table.text("cwd", self.test_path(test.folder()));
        }
        for (name, value) in &settings.env {
            let mut value = value.to_string_lossy().into_owned();
            // `$ENV{PATH}` has been replaced by this machine's value.
            let current = disk::variable(name).unwrap_or_default();
            if self.is_import() && name.ends_with("PATH") && !current.is_empty() {
                let current = current.to_string_lossy();
                let tools = tools_folder(path::folder(&self.model.binary));
                value = value
                    .replace(&format!(":{tools}"), "")
                    .replace(&*current, INHERITED);
            }
            let parts = Vec::from_iter(value.split(INHERITED).map(|part| self.test_word(part)));
            table.text(
                &format!("env.{}", key(name)),
                parts.join(&format!("${{env.{name}}}")),
            );
        }
        table.add("labels", settings.labels.iter().map(|label| literal(label)));
        if let Some(seconds) = settings.timeout_seconds {
            table.bare("timeout", seconds);
        }
        for (key, is_set) in [
            ("should-fail", settings.should_fail),
            ("serial", settings.serial),
            ("skip", settings.rules.is_disabled),
        ] {
            if is_set {
                table.bare(key, true);
            }
        }
    }

    fn test_rules(&self, table: &mut DraftTable, rules: &TestRules) {
        if let Some(status) = rules
            .skip_status
            .filter(|status| (0..=255).contains(status))
        {
            table.bare("skip-status", status);
        }
        let files = rules
            .required_files
            .iter()
            .map(|file| path::join("/", &file.to_string()));
        table.add("required-files", files.map(|file| self.test_path(&file)));
        for (key, texts) in [
            ("pass-output", &rules.pass_patterns),
            ("fail-output", &rules.fail_patterns),
            ("skip-output", &rules.skip_patterns),
            ("unset-env", &rules.unset_env),
            ("locks", &rules.locks),
        ] {
            table.add(key, texts.iter().cloned());
        }
        let mut after = rules.after.clone();
        after.retain(|name| !rules.setups.contains(name));
        // CTest ignores a name that no test has.
        for (key, names) in [
            ("after", &after),
            ("setup", &rules.setups),
            ("cleanup", &rules.cleanups),
        ] {
            if names.is_empty() {
                continue;
            }
            let tests = self.model.tests.iter().zip(&self.test_names);
            let named =
                tests.filter(|(test, own)| names.contains(&test.ctest.name) && **own != table.name);
            let named = Vec::from_iter(named.map(|(_, own)| own.clone()));
            table.add(key, named);
        }
    }
}

/// The nearest name that a test with a `command` may have.
fn test_name(name: &str) -> String {
    let plain = name
        .replace("::", "-")
        .replace(|c: char| c.is_control() || "\\:{}".contains(c), "-");
    let parts = plain
        .trim_start_matches(['.', '-', '/'])
        .split('/')
        .map(|part| part.trim_start_matches('.'));
    let plain = Vec::from_iter(parts.filter(|part| !part.is_empty())).join("/");
    if plain.is_empty() || plain.len() > 190 {
        valid_name(name)
    } else {
        plain
    }
}
