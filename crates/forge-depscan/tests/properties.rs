//! The depfile parser and the scanner against what gcc and clang really do, and against noise.

#![allow(clippy::disallowed_macros, reason = "a skipped test says so")]
#![allow(
    clippy::disallowed_methods,
    reason = "tests write their own scratch files"
)]

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use forge_base::{DepfileKind, FilePath, IncludeSearch};
use forge_depscan::{
    CompilerRun, DepsCollector, FileIdentity, FileSystemView, Scan, definitions, outline,
    parse_depfile,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..Default::default()
    }
}

fn compilers() -> Vec<(&'static str, DepfileKind)> {
    let mut found = vec![("gcc", DepfileKind::Gcc), ("clang", DepfileKind::Clang)];
    found.retain(|(name, _)| {
        let is_there = Command::new(name).arg("--version").output().is_ok();
        assert!(
            is_there || std::env::var("CI").as_deref() != Ok("true"),
            "this test needs {name}"
        );
        if !is_there {
            eprintln!("skipped: {name} is not installed");
        }
        is_there
    });
    found
}

/// What `compiler` lists for `main.c` in `folder`, if it compiles.
fn listed(
    folder: &Path,
    (compiler, kind): (&str, DepfileKind),
    crlf: bool,
) -> Option<Vec<FilePath>> {
    let args = ["-nostdinc", "-I.", "-M", "-MP", "-MT", "x.o", "main.c"];
    let output = Command::new(compiler)
        .args(args)
        .current_dir(folder)
        .output()
        .unwrap();
    let lines: Vec<&[u8]> = output.stdout.split(|&byte| byte == b'\n').collect();
    let text = lines.join(if crlf { &b"\r\n"[..] } else { b"\n" });
    output
        .status
        .success()
        .then(|| parse_depfile(&text, kind, &|path| folder.join(path).is_file()))
}

struct Folder<'a>(&'a Path);

impl FileSystemView for Folder<'_> {
    fn has(&self, folder: &FilePath, name: &FilePath) -> bool {
        self.0.join(folder).join(name).is_file()
    }

    fn identity(&self, path: &FilePath) -> Option<FileIdentity> {
        self.0
            .join(path)
            .metadata()
            .ok()
            .map(|meta| (0, std::os::unix::fs::MetadataExt::ino(&meta)))
    }

    fn same_content(&self, _: &FilePath, _: &FilePath) -> bool {
        false
    }

    fn scan(&self, path: &FilePath) -> Option<Arc<Scan>> {
        Some(Arc::new(Scan::of(&std::fs::read(self.0.join(path)).ok()?)))
    }
}

fn pieces(
    pieces: &'static [&'static [u8]],
    count: std::ops::Range<usize>,
) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop::sample::select(pieces), count).prop_map(|chosen| chosen.concat())
}

const NAME: &[&[u8]] = &[
    b"a",
    b" ",
    b"#",
    b"$",
    b":",
    b"\\",
    b"\t",
    b"%",
    b"=",
    b";",
    b"*",
    b"\xc3\xa9",
    b"\xe9",
    b"|",
];
const LINE: &[&[u8]] = &[
    b"#include \"a.h\"\n",
    b"#include <b.h>\n",
    b" # /* */ include<c.h>\n",
    b"#inc\\\nlude \"d.h\"\r\n",
    b"/*",
    b"*/",
    b"//",
    b"\\\n",
    b"\n",
    b"\r\n",
    b"\"/*\"",
    b"'\"'",
    b"\"\\\"//\"",
    b" ",
    b"x",
];
const NOISE: &[&[u8]] = &[
    b"#",
    b"include",
    b"define",
    b"if",
    b"else",
    b"endif",
    b"__has_include",
    b"(",
    b")",
    b"<",
    b">",
    b"\"",
    b"'",
    b"\\",
    b"\n",
    b" ",
    b"R\"",
    b"/*",
    b"*/",
    b".incbin",
    b"A",
    b"{",
    b"}",
    b";",
    b":",
    b"$",
    b",",
    b"\xff",
    b"__attribute__",
];

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn names_come_back_from_both_compilers(names in prop::collection::btree_set(pieces(NAME, 1..6), 1..8), crlf: bool) {
        let folder = tempfile::tempdir().unwrap();
        let names: Vec<FilePath> = names.iter().map(|name| FilePath::from_bytes(&[name, &b".h"[..]].concat())).collect();
        names.iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
        let source: Vec<u8> = names.iter().flat_map(|name| [b"#include <", name.as_bytes(), b">\n"].concat()).collect();
        std::fs::write(folder.path().join("main.c"), source).unwrap();
        for compiler in compilers() {
            prop_assert_eq!(&listed(folder.path(), compiler, crlf).unwrap()[1..], &names[..], "{}", compiler.0);
        }
    }
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn the_scanner_finds_the_includes_that_the_compilers_take(text in pieces(LINE, 1..14)) {
        let folder = tempfile::tempdir().unwrap();
        ["a.h", "b.h", "c.h", "d.h"].iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
        std::fs::write(folder.path().join("main.c"), text).unwrap();
        let (view, search) = (Folder(folder.path()), IncludeSearch { angled: vec![".".into()], ..Default::default() });
        let mut collector = DepsCollector::new(&view);
        let source = &"main.c".into();
        collector.add_compile(&CompilerRun { search: &search, source, listed: None, assembled: None, clock_is_fixed: false, preprocess: &|| None });
        let found: BTreeSet<FilePath> = collector.into_deps(&|_| false).read.into_iter().collect();
        for taken in compilers().into_iter().filter_map(|compiler| listed(folder.path(), compiler, false)) {
            prop_assert_eq!(&taken.into_iter().collect::<BTreeSet<_>>(), &found);
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn line_ends_make_no_difference_to_any_text(text in pieces(NOISE, 0..40)) {
        let crlf = text.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]);
        for kind in [DepfileKind::Gcc, DepfileKind::Clang, DepfileKind::Linker, DepfileKind::Generator] {
            prop_assert_eq!(parse_depfile(&text, kind, &|_| false), parse_depfile(&crlf, kind, &|_| false));
        }
        prop_assert_eq!(outline(&text), outline(&crlf));
        prop_assert_eq!(definitions(&text), definitions(&crlf));
    }
}
