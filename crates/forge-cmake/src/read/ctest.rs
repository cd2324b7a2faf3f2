//! Reads the tests from the files that CMake writes for CTest. CTest itself lists no test's command until the program
//! is built.

use crate::ctest::CtestTest;
use crate::model::{CmakeTargetKind, Model, Test};
use crate::trace::{Call, Trace};
use crate::{disk, path};

/// How deep scripts may include one another.
const MAX_DEPTH: usize = 10;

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

/// Adds the project's tests to `model`, in CTest's order.
pub(super) fn read(model: &mut Model, trace: &Trace, build_type: &str) {
    let pattern = |c: char| format!("[{}{}]", c.to_ascii_uppercase(), c.to_ascii_lowercase());
    let mut reader = Reader {
        model,
        build_type: build_type.chars().map(pattern).collect(),
        discovering: discovering_calls(trace).collect(),
    };
    let top = reader.model.binary.clone();
    reader.read_folder(&top);
    for call in discovering_calls(trace) {
        let test = whole_program(model, call);
        model.tests.extend(test);
    }
    let mut tests = std::mem::take(&mut model.tests);
    for test in &mut tests {
        // The old form of `add_test` leaves it to CTest to find the program.
        if let Some(program) = find_program(model, test) {
            test.ctest.command[0] = program;
        }
    }
    model.tests = tests;
}

struct Reader<'a> {
    model: &'a mut Model,
    /// The build type as the conditions in CTest's files spell it.
    build_type: String,
    discovering: Vec<&'a Call>,
}

/// What applies once the files of a folder have been read.
#[derive(Default)]
struct FolderFacts {
    folders: Vec<String>,
    labels: Vec<String>,
}

impl Reader<'_> {
    fn read_folder(&mut self, folder: &str) {
        let first = self.model.tests.len();
        let mut found = FolderFacts::default();
        self.read_file(
            &format!("{folder}/CTestTestfile.cmake"),
            folder,
            &mut found,
            0,
        );
        for test in &mut self.model.tests[first..] {
            let own = test.ctest.properties.entry("LABELS".into()).or_default();
            own.extend(found.labels.iter().cloned());
        }
        for below in found.folders {
            self.read_folder(&below);
        }
    }

    fn read_file(&mut self, file: &str, folder: &str, found: &mut FolderFacts, depth: usize) {
        let mut applies = true;
        for words in commands(&String::from_utf8_lossy(&disk::read(file))) {
            let Some((command, arguments)) = words.split_first() else {
                continue;
            };
            match (command.to_lowercase().as_str(), arguments) {
                ("if" | "elseif", [.., pattern]) => applies = pattern.contains(&self.build_type),
                ("else", _) => applies = false,
                ("endif", _) => applies = true,
                _ if !applies => {}
                ("subdirs", [name]) => found.folders.push(path::join(folder, name)),
                ("set_directory_properties", [_, key, labels]) if key == "LABELS" => {
                    found.labels = list(labels);
                }
                ("include", [script]) => {
                    self.include(&path::join(folder, script), folder, found, depth)
                }
                ("add_test", [name, command @ ..]) if !command.is_empty() => {
                    self.model
                        .tests
                        .push(new_test(name, command.to_vec(), folder));
                }
                ("set_tests_properties", _) => {
                    let at = arguments.iter().position(|word| word == "PROPERTIES");
                    let (names, pairs) = arguments.split_at(at.unwrap_or_default());
                    for name in names {
                        let mut tests = self.model.tests.iter_mut();
                        if let Some(test) = tests.rfind(|test| test.ctest.name == *name) {
                            set_properties(test, &pairs[1..], &self.model.source);
                        }
                    }
                }
                _ => {}
            }
        }
    }

    /// Reads a script from `TEST_INCLUDE_FILES` if it only lists tests. One that computes them needs the built programs.
    fn include(&mut self, script: &str, folder: &str, found: &mut FolderFacts, depth: usize) {
        let is_for = |call: &&Call| {
            let plain = |name: &str| name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            plain(path::name(script)).starts_with(&plain(&call.args[0]))
        };
        if path::name(script).contains("_include") && self.discovering.iter().any(is_for) {
            return;
        }
        let text = String::from_utf8_lossy(&disk::read(script)).into_owned();
        let is_listing = |words: &Vec<String>| {
            let command = words.first().map(|word| word.to_lowercase());
            matches!(
                command.as_deref(),
                Some("add_test" | "set_tests_properties" | "include")
            )
        };
        let is_plain = !text.contains("${") && !text.contains("$ENV{");
        if depth < MAX_DEPTH
            && disk::is_file(script)
            && is_plain
            && commands(&text).iter().all(is_listing)
        {
            self.model.inputs.push(script.to_owned());
            self.read_file(script, folder, found, depth + 1);
        } else {
            self.model.unread_test_scripts.push(script.to_owned());
        }
    }
}

fn new_test(name: &str, command: Vec<String>, folder: &str) -> Test {
    Test {
        ctest: CtestTest {
            name: name.to_owned(),
            command,
            properties: [("WORKING_DIRECTORY".to_owned(), vec![folder.to_owned()])].into(),
        },
        place: String::new(),
    }
}

/// The elements of one of CMake's lists. A `;` within square brackets or after a backslash does not divide it.
fn list(text: &str) -> Vec<String> {
    let (mut elements, mut element, mut depth) = (Vec::new(), String::new(), 0);
    for c in text.chars() {
        match c {
            ';' if element.ends_with('\\') => _ = element.pop(),
            ';' if depth == 0 => {
                elements.push(std::mem::take(&mut element));
                continue;
            }
            '[' => depth += 1,
            ']' => depth -= 1,
            _ => {}
        }
        element.push(c);
    }
    elements.push(element);
    elements.retain(|element| !element.is_empty());
    elements
}

fn set_properties(test: &mut Test, pairs: &[String], source: &str) {
    for pair in pairs.chunks_exact(2) {
        let (name, value) = (pair[0].as_str(), &pair[1]);
        let values = match name {
            "_BACKTRACE_TRIPLES" => {
                let frames = list(value);
                let mut frames = frames.chunks_exact(3);
                if let Some(frame) = frames.find(|frame| path::below(&frame[0], source).is_some()) {
                    test.place = format!("{}:{}", path::relative(&frame[0], source), frame[1]);
                }
                continue;
            }
            _ if name.starts_with('_') => continue,
            "WORKING_DIRECTORY" => vec![path::join(test.folder(), value)],
            _ => list(value),
        };
        test.ctest.properties.insert(name.to_owned(), values);
    }
}

/// The calls that have a test framework list the cases of a program once it is built.
fn discovering_calls(trace: &Trace) -> impl Iterator<Item = &Call> {
    let calls = trace.calls.iter();
    calls.filter(|call| call.cmd.ends_with("_discover_tests") && !call.args.is_empty())
}

/// One test for all the cases of the program that `call` names.
fn whole_program(model: &Model, call: &Call) -> Option<Test> {
    const KEYWORDS: [&str; 6] = [
        "TEST_",
        "DISCOVERY_",
        "NO_PRETTY_",
        "EXTRA_ARGS",
        "XML_",
        "OUTPUT_",
    ];
    let (name, target) = model.targets.get_key_value(&call.args[0])?;
    let mut command = vec![target.artifacts.first()?.clone()];
    command.extend(call.after("EXTRA_ARGS"));
    for filter in call.after("TEST_FILTER") {
        command.push(format!("--gtest_filter={filter}"));
    }
    command.extend(call.after("TEST_SPEC"));
    let mut test = new_test(name, command, &target.folder);
    test.place = call.place(&model.source);
    let arguments = call
        .args
        .iter()
        .skip_while(|word| *word != "PROPERTIES")
        .skip(1);
    let mut pairs: Vec<String> = Vec::new();
    for pair in Vec::from_iter(arguments.cloned()).chunks_exact(2) {
        if KEYWORDS.iter().any(|keyword| pair[0].starts_with(keyword)) {
            break;
        }
        // Such a limit is for one case, and an expression cannot be evaluated here.
        if pair[0] != "TIMEOUT" && !pair[1].contains("$<") {
            pairs.extend_from_slice(pair);
        }
    }
    for folder in call.after("WORKING_DIRECTORY") {
        if !folder.contains("$<") {
            pairs.extend(["WORKING_DIRECTORY".to_owned(), folder]);
        }
    }
    set_properties(&mut test, &pairs, &model.source);
    Some(test)
}

fn find_program(model: &Model, test: &Test) -> Option<String> {
    let word = &test.ctest.command[0];
    let file = path::join(test.folder(), word);
    let programs = || {
        let targets = model.targets.iter();
        targets.filter(|(_, target)| target.kind == CmakeTargetKind::Program)
    };
    let found = programs()
        .find(|(_, target)| target.artifacts.contains(&file))
        .or_else(|| programs().find(|(name, _)| *name == word));
    match found {
        Some((_, target)) => target.artifacts.first().cloned(),
        None => (disk::is_file(&file) || word.contains('/')).then_some(file),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_kind_of_argument_is_read() {
        let found = super::commands("# x\nadd_test([=[a]b]=] \"c \\\"d\" [[e]] f)\n");
        assert_eq!(found, [["add_test", "a]b", "c \"d", "e", "f"]]);
    }

    #[test]
    fn a_list_keeps_what_is_escaped_or_in_brackets() {
        assert_eq!(super::list(r"a\;b;[c;d];;e"), ["a;b", "[c;d]", "e"]);
    }
}
