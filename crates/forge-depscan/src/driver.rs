//! The conventions of a compiler driver's command line and environment that matter while a build runs.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use forge_base::{Command, DepfileKind, Recipe};

use crate::suffixes::is_object;

/// gcc includes this header without being asked to.
pub const IMPLIED_HEADER: &str = "stdc-predef.h";

/// Returns the arguments that make a compile print its preprocessed source and write no file.
pub fn preprocess_arguments(compile: &Command) -> Vec<&OsStr> {
    let mut arguments: Vec<&OsStr> = compile
        .recipe
        .args
        .iter()
        .map(OsString::as_os_str)
        .collect();
    let mut words = compile.args.iter();
    while let Some(word) = words.next() {
        match word.to_str() {
            Some("-o" | "-MF" | "-MT") => {
                words.next();
            }
            Some("-MD") => {}
            _ => arguments.push(word),
        }
    }
    arguments.push(OsStr::new("-E"));
    arguments
}

/// Whether `argument` makes the result depend on the processor that the compiler runs on.
pub fn targets_own_processor(argument: &str) -> bool {
    argument.ends_with("=native")
}

/// Whether `__DATE__` and `__TIME__` have fixed values under `recipe`.
pub fn has_fixed_clock(recipe: &Recipe) -> bool {
    recipe
        .env
        .iter()
        .any(|(name, value)| name == "SOURCE_DATE_EPOCH" && value.is_some())
}

/// Whether `path`, which a tool read and which is gone now, is a temporary file that its driver made.
pub fn is_driver_temporary(path: &Path) -> bool {
    let named = ["TMPDIR", "TMP", "TEMP"]
        .into_iter()
        .filter_map(std::env::var_os)
        .map(PathBuf::from);
    let mut folders = named.chain(["/tmp", "/var/tmp", "/usr/tmp"].map(PathBuf::from));
    folders.any(|folder| {
        path.parent() == Some(&folder) || is_object(path) && path.starts_with(&folder)
    })
}

/// Whether `path`, as a depfile of this kind lists it, may be the bare name of a linker script. GNU ld
/// lists a script by the name that it was given, and not by where it found it.
pub fn may_be_script_name(kind: DepfileKind, path: &Path) -> bool {
    kind == DepfileKind::Linker && path.is_relative() && !is_object(path)
}

/// Returns the text of a response file, quoted in the way that gcc, clang and binutils all accept.
pub fn response_file_text(arguments: &[&OsStr]) -> Vec<u8> {
    let mut text = Vec::new();
    for argument in arguments {
        text.push(b'"');
        for &byte in argument.as_encoded_bytes() {
            if matches!(byte, b'"' | b'\\') {
                text.push(b'\\');
            }
            text.push(byte);
        }
        text.extend(b"\"\n");
    }
    text
}

/// Returns the argument that makes a tool read the response file at `path`.
pub fn response_file_argument(path: &Path) -> OsString {
    let mut argument = OsString::from("@");
    argument.push(path);
    argument
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn preprocessing_writes_neither_the_object_nor_the_depfile() {
        let compile = Command {
            args: ["-c", "a.c", "-MD", "-MF", "a.d", "-o", "a.o"]
                .map(Into::into)
                .into(),
            ..Command::default()
        };
        assert_eq!(preprocess_arguments(&compile), ["-c", "a.c", "-E"]);
    }

    #[test]
    fn a_response_file_keeps_quotes_and_backslashes() {
        let text = response_file_text(&[OsStr::new(r#"-DA="b\c""#), OsStr::new("d e")]);
        assert_eq!(text, b"\"-DA=\\\"b\\\\c\\\"\"\n\"d e\"\n");
    }
}
