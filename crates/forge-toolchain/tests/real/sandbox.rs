//! A scratch project in which steps are run as the scheduler would run them.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::process::{Command, Output};
use std::sync::Mutex;

use forge_base::{Disk, FilePath};
use forge_toolchain::{CompileSettings, Language, Step, Toolchain, ToolchainSpec, find_program};

pub(crate) const NATIVE: [&str; 2] = ["gcc", "clang"];
pub(crate) const ARM: &str = "aarch64-linux-gnu-gcc";
pub(crate) const MINGW: &str = "x86_64-w64-mingw32-gcc";

/// Those of `tools` that work here. A compiler, with any flags, must build a program, and any other
/// tool must be on `PATH`. One that does not is reported, and under CI fails the test.
pub(crate) fn installed<'a>(tools: &[&'a str]) -> Vec<&'a str> {
    let works = |tool: &&str| {
        let is_compiler = ["gcc", "g++", "clang"]
            .iter()
            .any(|name| tool.contains(name));
        let works = if is_compiler {
            builds(tool)
        } else {
            find_program(&Disk::new("/"), tool).is_some()
        };
        if !works {
            assert!(
                std::env::var("CI").as_deref() != Ok("true"),
                "`{tool}` does not work here"
            );
            // Straight to stderr, which the test harness does not capture.
            _ = writeln!(std::io::stderr(), "skipped: `{tool}` does not work here");
        }
        works
    };
    tools.iter().copied().filter(works).collect()
}

/// Those of the C `compilers` that build a program with `flags`, and whose C++ half does too.
pub(crate) fn complete<'a>(compilers: &[&'a str], flags: &str) -> Vec<&'a str> {
    let works = |cc: &&str| {
        let cxx = cc.replace("gcc", "g++").replace("clang", "clang++");
        all_installed(&[&format!("{cc} {flags}"), &format!("{cxx} {flags}")])
    };
    compilers.iter().copied().filter(works).collect()
}

/// Whether a compiler's command builds a program, which is C++ if the command holds `++`.
fn builds(command: &str) -> bool {
    static ANSWERS: Mutex<BTreeMap<String, bool>> = Mutex::new(BTreeMap::new());
    *ANSWERS
        .lock()
        .unwrap()
        .entry(command.trim().to_owned())
        .or_insert_with(|| {
            let (source, header) = if command.contains("++") {
                ("a.cpp", "cstdlib")
            } else {
                ("a.c", "stdlib.h")
            };
            let sandbox = Sandbox::new(&[(
                source,
                &format!("#include <{header}>\nint main(void) {{ return 0; }}\n"),
            )]);
            let mut words = command.split_whitespace();
            let mut compiler = Command::new(words.next().unwrap());
            let ran = compiler
                .args(words)
                .arg(source)
                .current_dir(&sandbox.disk.root)
                .output();
            ran.is_ok_and(|output| output.status.success())
        })
}

pub(crate) fn all_installed(tools: &[&str]) -> bool {
    installed(tools).len() == tools.len()
}

pub(crate) fn words(text: &str) -> Vec<OsString> {
    text.split_whitespace().map(Into::into).collect()
}

pub(crate) fn flags(text: &str) -> CompileSettings {
    CompileSettings {
        flags: words(text),
        ..CompileSettings::default()
    }
}

/// The last components of `paths`.
pub(crate) fn names(paths: &[FilePath]) -> Vec<String> {
    paths
        .iter()
        .map(|path| path.file_name().unwrap().to_string_lossy().into_owned())
        .collect()
}

pub(crate) struct Sandbox {
    pub(crate) disk: Disk,
    _folder: tempfile::TempDir,
}

impl Sandbox {
    pub(crate) fn new(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut disk = Disk::new(folder.path().canonicalize().unwrap());
        disk.env = ["CC", "CXX", "AR", "CPATH", "LIBRARY_PATH"]
            .map(|name| (name.to_owned(), None))
            .into();
        let sandbox = Self {
            disk,
            _folder: folder,
        };
        files
            .iter()
            .for_each(|(path, text)| sandbox.write(path, text));
        sandbox
    }

    pub(crate) fn set(&mut self, name: &str, value: impl Into<OsString>) {
        self.disk.env.push((name.to_owned(), Some(value.into())));
    }

    pub(crate) fn write(&self, path: &str, text: &str) {
        let path = self.disk.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        if text.starts_with("#!") {
            // A child writes it: a descriptor of ours could leak into another test's fork, and
            // running the script would then fail with ETXTBSY.
            let mut writer = Command::new("sh");
            assert!(
                writer
                    .args(["-c", r#"printf %s "$1" >"$0""#])
                    .arg(&path)
                    .arg(text)
                    .status()
                    .unwrap()
                    .success()
            );
            forge_host::fs::set_mode(&fs::File::open(path).unwrap(), 0o755).unwrap();
        } else {
            fs::write(path, text).unwrap();
        }
    }

    pub(crate) fn read(&self, path: impl AsRef<std::path::Path>) -> Vec<u8> {
        fs::read(self.disk.root.join(path)).unwrap()
    }

    pub(crate) fn text(&self, path: impl AsRef<std::path::Path>) -> String {
        String::from_utf8_lossy(&self.read(path)).into_owned()
    }

    pub(crate) fn toolchain(&self, cc: &str) -> Toolchain<'_> {
        Toolchain::new(
            &self.disk,
            ToolchainSpec {
                cc: vec![cc.into()],
                ..ToolchainSpec::default()
            },
        )
    }

    pub(crate) fn attempt(&self, step: &Step, more: &[&str]) -> Output {
        for output in &step.outputs {
            fs::create_dir_all(self.disk.root.join(output.path.folder().unwrap())).unwrap();
        }
        let recipe = &step.command.recipe;
        let mut argv = recipe
            .launcher
            .iter()
            .map(OsString::as_os_str)
            .chain(step.command.argv());
        let mut command = Command::new(argv.next().unwrap());
        command
            .args(argv)
            .args(more)
            .current_dir(&self.disk.root)
            .env("LC_ALL", "C");
        for (name, value) in self.disk.env.iter().chain(&recipe.env) {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        command.output().unwrap()
    }

    /// Runs a step that must succeed in silence, and gives its main output.
    pub(crate) fn run(&self, step: &Step) -> FilePath {
        let output = self.attempt(step, &[]);
        let argv: Vec<_> = step.command.argv().collect();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success() && said.is_empty(),
            "{argv:?}\n{said}"
        );
        assert_eq!(step.command.recipe.untracked, None);
        for tool in &step.command.recipe.tools {
            assert!(self.disk.root.join(tool).is_file(), "{tool} of {argv:?}");
        }
        step.outputs[0].path.clone()
    }

    pub(crate) fn compile(
        &self,
        toolchain: &Toolchain<'_>,
        source: &str,
        settings: &CompileSettings,
    ) -> FilePath {
        self.run(&step(toolchain, source, settings))
    }

    pub(crate) fn exit_status(&self, program: &FilePath) -> Option<i32> {
        Command::new(self.disk.root.join(program))
            .current_dir("/")
            .status()
            .unwrap()
            .code()
    }
}

/// The compile of `source` to `obj/<source>.o`.
pub(crate) fn step(toolchain: &Toolchain<'_>, source: &str, settings: &CompileSettings) -> Step {
    let compiler = toolchain
        .compiler(Language::of(source).unwrap(), settings)
        .unwrap();
    compiler.compile(&source.into(), &FilePath::new(format!("obj/{source}.o")))
}
