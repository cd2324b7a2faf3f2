//! A scratch project in which steps are run as the scheduler would run them.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use forge_base::{Disk, FilePath};
use forge_toolchain::{CompileSettings, Language, Spec, Step, Toolchain, find_program};

pub(crate) const NATIVE: [&str; 2] = ["gcc", "clang"];
pub(crate) const ARM: &str = "aarch64-linux-gnu-gcc";
pub(crate) const MINGW: &str = "x86_64-w64-mingw32-gcc";

/// Those of `tools` that are installed. A missing one is reported, and under CI fails the test.
pub(crate) fn installed<'a>(tools: &[&'a str]) -> Vec<&'a str> {
    let present = |tool: &&str| {
        let found = find_program(&Disk::new("/"), tool).is_some();
        if !found {
            assert!(std::env::var("CI").as_deref() != Ok("true"), "{tool} is not installed");
            eprintln!("skipped: {tool} is not installed");
        }
        found
    };
    tools.iter().copied().filter(present).collect()
}

pub(crate) fn all_installed(tools: &[&str]) -> bool {
    installed(tools).len() == tools.len()
}

pub(crate) fn words(text: &str) -> Vec<OsString> {
    text.split_whitespace().map(Into::into).collect()
}

pub(crate) fn flags(text: &str) -> CompileSettings {
    CompileSettings { flags: words(text), ..CompileSettings::default() }
}

/// The last components of `paths`.
pub(crate) fn names(paths: &[FilePath]) -> Vec<String> {
    paths.iter().map(|path| path.file_name().unwrap().to_string_lossy().into_owned()).collect()
}

pub(crate) struct Sandbox {
    pub(crate) disk: Disk,
    _folder: tempfile::TempDir,
}

impl Sandbox {
    pub(crate) fn new(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut disk = Disk::new(folder.path().canonicalize().unwrap());
        disk.env = ["CC", "CXX", "AR", "CPATH", "LIBRARY_PATH"].map(|name| (name.to_owned(), None)).into();
        let sandbox = Self { disk, _folder: folder };
        files.iter().for_each(|(path, text)| sandbox.write(path, text));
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
            fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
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
        Toolchain::new(&self.disk, Spec { cc: vec![cc.into()], ..Spec::default() })
    }

    pub(crate) fn attempt(&self, step: &Step, more: &[&str]) -> Output {
        for output in &step.outputs {
            fs::create_dir_all(self.disk.root.join(output.path.folder().unwrap())).unwrap();
        }
        let recipe = &step.command.recipe;
        let mut argv = recipe.launcher.iter().map(OsString::as_os_str).chain(step.command.argv());
        let mut command = Command::new(argv.next().unwrap());
        command.args(argv).args(more).current_dir(&self.disk.root).env("LC_ALL", "C");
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
        assert!(output.status.success() && said.is_empty(), "{argv:?}\n{said}");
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
        Command::new(self.disk.root.join(program)).current_dir("/").status().unwrap().code()
    }
}

/// The compile of `source` to `obj/<source>.o`.
pub(crate) fn step(toolchain: &Toolchain<'_>, source: &str, settings: &CompileSettings) -> Step {
    let compiler = toolchain.compiler(Language::of(source).unwrap(), settings).unwrap();
    compiler.compile(&source.into(), &FilePath::new(format!("obj/{source}.o")))
}
