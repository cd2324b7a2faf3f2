//! The files that Emscripten's driver reads and writes at a link, besides objects and libraries.

use std::ffi::OsString;

use forge_base::{FileKind, FilePath, Output, OutputKind, World};

use crate::flags::Flags;

/// The values of an option that takes the next word, or what follows its `=`.
fn values(flags: &Flags, option: &str) -> Vec<String> {
    let words: Vec<OsString> = flags.opened_words().collect();
    let value = |(index, word): (usize, &OsString)| match word.to_str()?.strip_prefix(option)? {
        "" => words.get(index + 1)?.to_str().map(str::to_owned),
        rest => rest.strip_prefix('=').map(str::to_owned),
    };
    words.iter().enumerate().filter_map(value).collect()
}

/// The last value that `-s` gives a setting. A bare name means 1.
fn setting<'a>(flags: &'a Flags, name: &str) -> Option<&'a str> {
    flags.all.iter().rev().find_map(
        |flag| match flag.emscripten_setting()?.strip_prefix(name)? {
            "" => Some("1"),
            rest => rest.strip_prefix('='),
        },
    )
}

/// What the link writes beside `output`. The program needs those of [`OutputKind::File`] to run.
pub(super) fn outputs(flags: &Flags, output: &FilePath, clang_major: u32) -> Vec<Output> {
    let is_on = |name| setting(flags, name).is_some_and(|value| value != "0");
    let extension = output
        .extension()
        .and_then(|end| end.to_str())
        .unwrap_or_default();
    let is_split = matches!(extension, "js" | "mjs" | "html") && !is_on("SINGLE_FILE");
    let has_threads = flags.has(&["-pthread"]) || is_on("USE_PTHREADS");
    let endings = [
        ("wasm", is_split && setting(flags, "WASM") != Some("0")),
        ("js", is_split && extension == "html"),
        ("data", !values(flags, "--preload-file").is_empty()),
        // Later versions keep the worker's code in the main script.
        ("worker.js", is_split && has_threads && clang_major < 19),
        ("ww.js", false),
        ("aw.js", false),
        ("wasm.js", false),
        ("wasm.map", false),
        ("wasm.debug.wasm", false),
        (&format!("{extension}.mem"), false),
        (&format!("{extension}.symbols"), false),
    ];
    let mut outputs = Vec::new();
    for (ending, is_certain) in endings {
        let path = FilePath::new(output.with_extension(ending));
        if path != *output && (ending != "js" || is_certain) {
            outputs.push(Output {
                path,
                kind: if is_certain {
                    OutputKind::File
                } else {
                    OutputKind::Optional
                },
            });
        }
    }
    outputs
}

/// Returns the files that are packed into the program or that hold a setting. If they cannot all be known, it also
/// returns the reason.
pub(super) fn inputs(world: &dyn World, flags: &Flags) -> (Vec<FilePath>, Option<String>) {
    let settings = flags
        .all
        .iter()
        .filter_map(|flag| flag.emscripten_setting()?.split_once("=@"));
    let mut files: Vec<FilePath> = settings.map(|(_, file)| file.into()).collect();
    let mut untracked = None;
    for option in ["--preload-file", "--embed-file"] {
        for value in values(flags, option) {
            let path = FilePath::from(value.split('@').next().unwrap_or_default());
            if world.kind(&path) == FileKind::Folder {
                untracked = Some(format!("{option} packs the folder {path}"));
            } else {
                files.push(path);
            }
        }
    }
    (files, untracked)
}
