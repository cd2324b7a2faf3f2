//! A project to build, edit and build again.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use crate::{Background, Run, forge_binary, repository};

/// The user's own settings must not reach a test.
const UNSET: [&str; 22] = [
    "CC",
    "CXX",
    "AR",
    "CFLAGS",
    "CXXFLAGS",
    "CPPFLAGS",
    "LDFLAGS",
    "CPATH",
    "MAKEFLAGS",
    "CARGO_MAKEFLAGS",
    "SOURCE_DATE_EPOCH",
    "CLICOLOR_FORCE",
    "http_proxy",
    "https_proxy",
    "all_proxy",
    "no_proxy",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "NO_PROXY",
    "DESTDIR",
    "SUDO_UID",
    "UBSAN_OPTIONS",
];

#[derive(Clone)]
pub struct Project {
    /// Holds the project, its cache, and whatever else a test puts at `../`.
    home: Arc<TempDir>,
    pub root: PathBuf,
    env: BTreeMap<String, String>,
}

impl Project {
    /// A project of `files`. A forge.toml with no `[project]` gets one. Without any, `app` is built from `*.c`.
    pub fn new(files: &str) -> Self {
        let project = Self::bare("--- forge.toml\n[bin.app]\nsources = [\"*.c\"]\n");
        project.write(files);
        let manifest = project.read("forge.toml");
        if !manifest.contains("[project]") {
            project.put(
                "forge.toml",
                &format!("[project]\nname = \"case\"\n{manifest}"),
            );
        }
        project
    }

    /// A project of just `files`, with no default manifest.
    pub fn bare(files: &str) -> Self {
        let home = tempfile::Builder::new()
            .prefix("forge-test-")
            .tempdir()
            .unwrap();
        let root = home.path().canonicalize().unwrap().join("project");
        let env = [(
            "FORGE_CACHE_DIR".into(),
            root.with_file_name("cache").display().to_string(),
        )]
        .into();
        fs::create_dir(&root).unwrap();
        let project = Self {
            home: Arc::new(home),
            root,
            env,
        };
        project.write(files);
        project
    }

    /// A copy of a folder of `fixtures/`.
    pub fn fixture(name: &str) -> Self {
        let project = Self::bare("");
        Run::of(
            project
                .command("cp")
                .arg("-R")
                .arg(repository().join("fixtures").join(name).join("."))
                .arg("."),
        )
        .ok();
        project.sh("rm -rf build");
        project
    }

    pub fn env(&mut self, name: &str, value: &str) -> &mut Self {
        self.env.insert(name.into(), value.into());
        self
    }

    /// Writes each `--- path` of `files`.
    pub fn write(&self, files: &str) {
        for part in format!("\n{files}").split("\n--- ").skip(1) {
            let (path, text) = part.split_once('\n').unwrap_or((part, ""));
            self.put(path, &format!("{}\n", text.trim_end()));
        }
    }

    /// Writes one file. A text that starts with `#!` becomes a program.
    pub fn put(&self, path: &str, text: &str) {
        let path = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        if text.starts_with("#!") {
            // Written by a child, so that no other test's fork holds it open when it is run.
            Run::of(
                self.command("sh")
                    .args(["-c", "printf %s \"$1\" >\"$0\""])
                    .arg(&path)
                    .arg(text),
            )
            .ok();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        } else {
            fs::write(&path, text).unwrap();
        }
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.root.join(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    #[track_caller]
    pub fn edit(&self, path: &str, old: &str, new: &str) {
        let text = self.read(path);
        assert!(text.contains(old), "no {old:?} in {path}");
        self.put(path, &text.replace(old, new));
    }

    pub fn has(&self, path: &str) -> bool {
        self.root.join(path).symlink_metadata().is_ok()
    }

    /// `program` in the project's root and environment, where `$FORGE` is the binary.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        for name in UNSET {
            command.env_remove(name);
        }
        for (name, _) in std::env::vars() {
            if name.starts_with("FORGE_") {
                command.env_remove(name);
            }
        }
        command
            .current_dir(&self.root)
            .envs(&self.env)
            .env("FORGE", forge_binary())
            .env("LC_ALL", "C")
            .stdin(Stdio::null());
        command
    }

    /// Runs a shell script that must succeed, and returns its stdout, trimmed.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        Run::of(self.command("sh").args(["-ec", script]))
            .ok()
            .stdout
            .trim()
            .to_owned()
    }

    /// Runs forge to its end. `args` are split at white space.
    pub fn forge(&self, args: &str) -> Run {
        Run::of(self.command(forge_binary()).args(args.split_whitespace()))
    }

    pub fn start(&self, args: &str) -> Background {
        Background::start(
            self.command(forge_binary()).args(args.split_whitespace()),
            self.home.path(),
        )
    }

    /// A build that must succeed, with its JSON messages.
    #[track_caller]
    pub fn build(&self, args: &str) -> Run {
        self.forge(&format!("build --message-format json {args}"))
            .ok()
    }

    /// Builds, and asserts that `app` prints `output` and that a second build is idle. Returns the first build.
    #[track_caller]
    pub fn expect(&self, output: impl ToString) -> Run {
        let run = self.build("");
        assert_eq!(
            self.sh("build/debug/bin/app"),
            output.to_string(),
            "\n{}",
            run.stdout
        );
        self.build("").idle();
        run
    }

    /// The sources, with new timestamps and no build folder, in a sibling folder. The cache is the same.
    pub fn checkout(&self, name: &str) -> Self {
        self.sh(&format!("rm -rf ../{name}; mkdir ../{name}; find . -mindepth 1 -maxdepth 1 ! -name build -exec cp -R -t ../{name} {{}} +"));
        Self {
            root: self.root.with_file_name(name),
            ..self.clone()
        }
    }

    /// Every file and link below the build folder, except forge's own state.
    pub fn outputs(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let (mut found, build) = (BTreeMap::new(), self.root.join("build"));
        let mut folders = vec![build.clone()];
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(folder)
                .unwrap()
                .map(|entry| entry.unwrap().path())
            {
                let name: &Path = path.strip_prefix(&build).unwrap();
                if [".forge", ".gitignore", "compile_commands.json"]
                    .iter()
                    .any(|note| name == *note)
                {
                    continue;
                } else if let Ok(target) = path.read_link() {
                    found.insert(name.into(), target.into_os_string().into_encoded_bytes());
                } else if path.is_dir() {
                    folders.push(path);
                } else {
                    let mode = path.metadata().unwrap().permissions().mode() & 0o100;
                    found.insert(
                        name.into(),
                        [fs::read(&path).unwrap(), vec![mode as u8]].concat(),
                    );
                }
            }
        }
        found
    }

    /// The outputs that differ from those of an uncached build in a new checkout.
    pub fn differences_from_clean(&self, args: &str) -> Vec<PathBuf> {
        let clean = self.checkout("clean");
        clean.build(&format!("--no-cache {args}"));
        let (ours, theirs) = (self.outputs(), clean.outputs());
        ours.keys()
            .chain(theirs.keys())
            .filter(|name| ours.get(*name) != theirs.get(*name))
            .cloned()
            .collect()
    }

    #[track_caller]
    pub fn assert_as_clean(&self) {
        assert_eq!(self.differences_from_clean(""), [] as [PathBuf; 0]);
    }
}
