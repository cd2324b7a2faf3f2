//! Reads the tests from the files that CMake writes for CTest. CTest itself lists no test's command until the program
//! is built.

use crate::model::Test;
use crate::{disk, path};

/// Each command of generated CMake code, as its name and then its arguments.
fn commands(mut text: &str) -> Vec<Vec<String>> {
    let (mut commands, mut words) = (Vec::new(), Vec::new());
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '(');
        let level = text
            .strip_prefix('[')
            .map(|rest| rest.len() - rest.trim_start_matches('=').len());
        if text.is_empty() {
            return commands;
        } else if text.starts_with('#') {
            text = text.split_once('\n').map_or("", |(_, rest)| rest);
        } else if let Some(rest) = text.strip_prefix(')') {
            commands.push(std::mem::take(&mut words));
            text = rest;
        } else if let Some(level) = level.filter(|level| text[level + 1..].starts_with('[')) {
            let (word, rest) = text[level + 2..]
                .split_once(&format!("]{}]", "=".repeat(level)))
                .unwrap_or_default();
            words.push(word.strip_prefix('\n').unwrap_or(word).to_owned());
            text = rest;
        } else if let Some(rest) = text.strip_prefix('"') {
            let (mut word, mut chars) = (String::new(), rest.chars());
            while let Some(c) = chars.next().filter(|&c| c != '"') {
                word.push(match (c, if c == '\\' { chars.next() } else { None }) {
                    (_, Some('n')) => '\n',
                    (_, Some('t')) => '\t',
                    (_, escaped) => escaped.unwrap_or(c),
                });
            }
            words.push(word);
            text = chars.as_str();
        } else {
            let (word, rest) = text.split_at(
                text.find(|c: char| c.is_whitespace() || c == '(' || c == ')')
                    .unwrap_or(text.len()),
            );
            words.push(word.to_owned());
            text = rest;
        }
    }
}

/// The tests of a folder in the binary tree and of those below it.
pub(super) fn tests(folder: &str, build_type: &str) -> Vec<Test> {
    let text = disk::read(format!("{folder}/CTestTestfile.cmake"));
    let (mut tests, mut applies) = (Vec::<Test>::new(), true);
    let spelt: String = build_type
        .chars()
        .map(|c| format!("[{}{}]", c.to_ascii_uppercase(), c.to_ascii_lowercase()))
        .collect();
    for words in commands(&String::from_utf8_lossy(&text)) {
        match (
            words.first().map_or("", String::as_str),
            words.get(1..).unwrap_or_default(),
        ) {
            ("if" | "elseif", condition) => {
                applies = condition
                    .last()
                    .is_some_and(|pattern| pattern.contains(&spelt))
            }
            ("else", _) => applies = false,
            ("endif", _) => applies = true,
            ("subdirs", [below]) => {
                tests.extend(self::tests(&path::join(folder, below), build_type))
            }
            ("add_test", [name, command @ ..]) if applies && !command.is_empty() => {
                tests.push(Test {
                    name: name.clone(),
                    command: command.to_vec(),
                    folder: folder.to_owned(),
                    ..Test::default()
                });
            }
            ("set_tests_properties", [name, _, pairs @ ..]) if applies => {
                if let Some(test) = tests.iter_mut().rfind(|test| test.name == *name) {
                    let pairs = pairs
                        .chunks_exact(2)
                        .filter(|pair| !pair[0].starts_with('_'));
                    test.properties
                        .extend(pairs.map(|pair| (pair[0].clone(), pair[1].clone())));
                }
            }
            _ => {}
        }
    }
    tests
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_kind_of_argument_is_read() {
        let found = super::commands("# x\nadd_test([=[a]b]=] \"c \\\"d\" [[e]] f)\n");
        assert_eq!(found, [["add_test", "a]b", "c \"d", "e", "f"]]);
    }
}
