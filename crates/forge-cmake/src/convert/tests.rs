//! Writes CTest's tests as `[test]` tables.

use super::{Converter, portable, valid_name};
use crate::document::{DraftTable, key, literal};
use crate::model::{Test, is_true};
use crate::path;
use crate::shell::Token;

/// Passes if the output matches `$0`, as with PASS_REGULAR_EXPRESSION.
const MUST_MATCH: &str =
    r#"out=$("$@" 2>&1); printf '%s\n' "$out"; printf '%s\n' "$out" | grep -Ezq -e "$0""#;
const MUST_NOT_MATCH: &str = r#"out=$("$@" 2>&1); status=$?; printf '%s\n' "$out"; ! printf '%s\n' "$out" | grep -Ezq -e "$0" && exit $status"#;

impl Converter<'_> {
    pub(super) fn tests(&self, tables: &mut Vec<DraftTable>) {
        for test in &self.model.tests {
            let mut command = self.test_command(test);
            let program = self
                .artifacts
                .get(&test.command[0])
                .map(|name| valid_name(name));
            let is_only = self
                .model
                .tests
                .iter()
                .filter(|other| other.command[0] == test.command[0])
                .count()
                == 1;
            // A program that exists only to run one test is turned into that test.
            let is_same = |table: &DraftTable| {
                table.section == "bin"
                    && program.as_ref() == Some(&table.name)
                    && command[0].starts_with("${file:")
                    && (table.name == test.name
                        || (is_only && table.name.to_lowercase().contains("test")))
                    && self
                        .model
                        .targets
                        .get(&table.name)
                        .is_some_and(|target| !target.is_installed)
                    && table.fields.iter().all(|(key, _)| {
                        !key.starts_with("install-files") && !key.starts_with("interface.")
                    })
            };
            let (at, key) = match tables.iter().position(is_same) {
                Some(at) => {
                    command.remove(0);
                    tables[at].section = "test";
                    tables[at]
                        .fields
                        .retain(|(key, _)| key != "install" && key != "default");
                    (at, "args")
                }
                None => {
                    tables.push(DraftTable::new("test", &self.new_name(&test.name)));
                    (tables.len() - 1, "command")
                }
            };
            if tables[at].name != test.name {
                self.note(format!(
                    "the test `{}` is now `{}`",
                    test.name, tables[at].name
                ));
            }
            for word in command {
                tables[at].push(key, vec![word]);
            }
            self.test_properties(&mut tables[at], test);
        }
    }

    fn test_command(&self, test: &Test) -> Vec<String> {
        let mut words: Vec<Token> = test.command.iter().map(|word| Token::word(word)).collect();
        if self.is_import() {
            match portable::without_cmake(&words) {
                Some(portable) => words = portable,
                None => self.note(format!("the test `{}` still runs `cmake`", test.name)),
            }
        }
        let mut command: Vec<String> = words
            .iter()
            .map(|word| self.anywhere(&word.value))
            .collect();
        for (property, script) in [
            ("FAIL_REGULAR_EXPRESSION", MUST_NOT_MATCH),
            ("PASS_REGULAR_EXPRESSION", MUST_MATCH),
        ] {
            if let Some(patterns) = test.properties.get(property) {
                // For grep, a line feed starts another pattern.
                let pattern = patterns.replace(';', "|").replace('\n', "[[:space:]]");
                command.splice(0..0, ["sh", "-c", script, &pattern].map(literal));
            }
        }
        command
    }

    fn test_properties(&self, table: &mut DraftTable, test: &Test) {
        let folder = test
            .properties
            .get("WORKING_DIRECTORY")
            .map_or(test.folder.clone(), |folder| {
                path::join(&test.folder, folder)
            });
        if !self.is_import() || (self.is_near(&folder) && folder != self.model.source) {
            table.text("cwd", self.path(&folder));
        } else if folder != self.model.source {
            self.note(
                "tests that ran in CMake's build folder now run in the project's root".to_owned(),
            );
        }
        for (property, value) in &test.properties {
            match property.as_str() {
                "WORKING_DIRECTORY"
                | "PASS_REGULAR_EXPRESSION"
                | "FAIL_REGULAR_EXPRESSION"
                | "COST" => {}
                "LABELS" => table.add(
                    "labels",
                    value
                        .split(';')
                        .filter(|label| !label.is_empty())
                        .map(str::to_owned),
                ),
                "WILL_FAIL" => table.bare("should-fail", is_true(value)),
                "RUN_SERIAL" => table.bare("serial", is_true(value)),
                "RESOURCE_LOCK" => table.bare("serial", true),
                "DISABLED" if is_true(value) => table.text("enabled", "false"),
                "DISABLED" => {}
                "TIMEOUT" => {
                    if let Ok(seconds) = value.parse::<f64>()
                        && seconds > 0.0
                    {
                        table.bare("timeout", seconds);
                    }
                }
                "ENVIRONMENT" => {
                    for (name, value) in value.split(';').filter_map(|pair| pair.split_once('=')) {
                        table.text(&format!("env.{}", key(name)), self.anywhere(value));
                    }
                }
                _ => self.note(format!(
                    "the test `{}`: its property {property} is left out",
                    test.name
                )),
            }
        }
    }
}
