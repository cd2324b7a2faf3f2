//! The search orders that forge works out, against those that the tools report.

use std::path::PathBuf;

use forge_base::FilePath;
use forge_toolchain::{Library, Link};

use crate::sandbox::{ARM, MINGW, Sandbox, complete, flags, installed, step, words};

/// The folders among `paths` that exist, resolved.
fn existing<'a>(sandbox: &Sandbox, paths: impl IntoIterator<Item = &'a FilePath>) -> Vec<PathBuf> {
    paths
        .into_iter()
        .filter_map(|path| sandbox.disk.root.join(path).canonicalize().ok())
        .collect()
}

fn listed(text: &str, heading: &str) -> Vec<FilePath> {
    let lines = text
        .lines()
        .skip_while(|line| !line.starts_with(heading))
        .skip(1);
    lines
        .map_while(|line| line.strip_prefix(' '))
        .map(FilePath::from)
        .collect()
}

#[test]
fn headers_are_searched_in_the_compilers_order() {
    let cases = [
        "",
        "-Ia -I b -isystem c -iquote d -idirafter e -Imissing -Ia",
        "-Ia -Ib -isystem a -I/usr/include -I/usr/../usr/local/include -iquote b -iquote a",
        "-Wp,-Ia,-isystem,d -Xpreprocessor -Ie --include-directory=b --include-directory c -isystemf",
        "-iprefix ./ -iwithprefixbefore a -idirafter e -iwithprefix b -Ic -isystem d",
        "--include-directory-after=a -isystem /usr/include -idirafter b -isystem b",
        "-nostdinc -Ia",
        "--sysroot=root -I=/inc -Ib",
    ];
    for cc in complete(&["gcc", "clang", ARM, MINGW], "") {
        for environment in [false, true] {
            let folders = [
                "a/h",
                "b/h",
                "c/h",
                "d/h",
                "e/h",
                "f/h",
                "g/h",
                "root/inc/h",
                "root/usr/include/h",
                "x.c",
                "x.cpp",
            ];
            let mut sandbox = Sandbox::new(&folders.map(|path| (path, "")));
            if environment {
                sandbox.set("CPATH", format!("{}/g::a", sandbox.disk.root.display()));
                sandbox.set("C_INCLUDE_PATH", "f:b");
                sandbox.set("CPLUS_INCLUDE_PATH", "c");
            }
            let toolchain = sandbox.toolchain(cc);
            for (text, source) in cases
                .iter()
                .flat_map(|text| [(text, "x.c"), (text, "x.cpp")])
            {
                let step = step(&toolchain, source, &flags(text));
                let said = String::from_utf8(sandbox.attempt(&step, &["-E", "-v"]).stderr).unwrap();
                let search = step.command.recipe.includes.as_ref().unwrap();
                for (ours, heading) in [
                    (&search.quoted, "#include \"..."),
                    (&search.angled, "#include <..."),
                ] {
                    let theirs = existing(&sandbox, &listed(&said, heading));
                    assert_eq!(
                        existing(&sandbox, ours),
                        theirs,
                        "{cc} {source} {text} {environment}"
                    );
                }
                assert_eq!(
                    text.contains("missing"),
                    search.angled.contains(&"missing".into())
                );
            }
        }
    }
}

#[test]
fn every_place_that_the_linker_tries_is_known_and_in_order() {
    for cc in installed(&["gcc", "clang", ARM, MINGW]) {
        let mut sandbox =
            Sandbox::new(&["a/x", "b/x", "c/x", "d/x", "env/x"].map(|path| (path, "")));
        sandbox.set("LIBRARY_PATH", "env");
        let link = Link {
            output: "app.exe".into(),
            link_dirs: vec!["a".into()],
            flags: words("-Wl,-L,c -L b --library-directory=d -Lmissing"),
            libraries: vec![Library::Name("nowhere".into())],
            ..Link::default()
        };
        let step = sandbox.toolchain(cc).link(&link).unwrap();
        let search = step.command.recipe.libraries.as_ref().unwrap();
        assert!(search.names.contains(&"nowhere".into()) && search.names.contains(&"gcc".into()));

        let said = String::from_utf8(sandbox.attempt(&step, &["-Wl,--verbose"]).stdout).unwrap();
        let attempts = said.lines().filter_map(|line| {
            line.strip_prefix("attempt to open ")?
                .strip_suffix(" failed")
        });
        let mut tried = Vec::new();
        for path in attempts
            .filter(|path| path.contains("libnowhere"))
            .map(FilePath::from)
        {
            assert!(
                search
                    .patterns
                    .iter()
                    .any(|(a, b)| path.ends_with(format!("{a}nowhere{b}"))),
                "{cc} {path}"
            );
            let folder = path.folder().unwrap();
            assert!(
                search.folders.contains(&folder),
                "{cc}: {folder} is not in {:?}",
                search.folders
            );
            if folder.is_relative() && !tried.contains(&folder) {
                tried.push(folder);
            }
        }
        assert!(tried.len() >= 5, "{said}");
        let ours: Vec<_> = search
            .folders
            .iter()
            .filter(|folder| tried.contains(folder))
            .cloned()
            .collect();
        assert_eq!(ours, tried, "{cc}");
    }
}
