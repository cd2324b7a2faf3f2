//! Uses real CMake projects both ways, with no edit by hand: as a subproject of a small program, and
//! through `forge import`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::real::Project;
use crate::shell::{self, Run, command, root, target};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// All that have a CMakeLists.txt, if none is named
    projects: Vec<Project>,
}

struct Case {
    project: Project,
    subdir: &'static str,
    variables: &'static [&'static str],
    /// The program in fixtures/real-users, and the target that it uses.
    user: (&'static str, &'static str),
    /// The forge command that shows the import to work.
    proof: &'static [&'static str],
}

const CASES: [Case; 4] = [
    Case {
        project: Project::Googletest,
        subdir: ".",
        variables: &["gtest_build_samples=ON"],
        user: ("googletest.cpp", "GTest::gmock_main"),
        proof: &["run", "sample1_unittest"],
    },
    Case {
        project: Project::Leveldb,
        subdir: ".",
        variables: &[],
        user: ("leveldb.cpp", "real:leveldb"),
        proof: &["test"],
    },
    Case {
        project: Project::Zstd,
        subdir: "build/cmake",
        variables: &["ZSTD_BUILD_PROGRAMS=OFF", "ZSTD_BUILD_TESTS=OFF"],
        user: ("zstd.c", "real:libzstd_static"),
        proof: &["build"],
    },
    Case {
        project: Project::Libgit2,
        subdir: ".",
        variables: &[
            "BUILD_TESTS=OFF",
            "USE_HTTPS=OFF",
            "USE_SSH=OFF",
            "USE_BUNDLED_ZLIB=ON",
        ],
        user: ("libgit2.c", "real:libgit2package"),
        proof: &["run", "git2_cli", "--", "hash-object", "forge.toml"],
    },
];

pub(crate) fn run(options: &Options) -> Result<()> {
    let (forge, mut failed) = (shell::forge()?, 0);
    for case in CASES
        .iter()
        .filter(|case| options.projects.is_empty() || options.projects.contains(&case.project))
    {
        let trial = Trial {
            case,
            forge: &forge,
            home: target("cmake").join(case.project.name()),
        };
        shell::remove(&trial.home)?;
        for (way, result) in [
            ("as a subproject", trial.subproject()),
            ("imported", trial.import()),
        ] {
            let name = case.project.name();
            match result {
                Ok(report) => println!("ok    {name} {way}: {report}"),
                Err(error) => {
                    failed += 1;
                    println!("FAIL  {name} {way}: {error:#}");
                }
            }
        }
    }
    ensure!(failed == 0, "not every project passed");
    Ok(())
}

struct Trial<'a> {
    case: &'a Case,
    forge: &'a Path,
    home: PathBuf,
}

impl Trial<'_> {
    fn forge(&self, folder: &Path) -> Command {
        let mut forge = command(self.forge, folder);
        forge
            .env("FORGE_CACHE_DIR", self.home.join("cache"))
            .env("TEST_TMPDIR", &self.home);
        forge
    }

    fn copy_to(&self, folder: &Path) -> Result<()> {
        self.case.project.copy_to(folder)?;
        for file in shell::files(folder, &[])? {
            if file.ends_with("forge.toml") {
                std::fs::remove_file(file)?;
            }
        }
        Ok(())
    }

    /// Builds, and counts the compiles that ran and all the actions that were not up to date.
    fn build(&self, folder: &Path) -> Result<(usize, usize)> {
        let lines = self
            .forge(folder)
            .args(["build", "--message-format", "json"])
            .text()?;
        let messages = lines
            .lines()
            .map(serde_json::from_str)
            .collect::<Result<Vec<Value>, _>>()?;
        let compiles = messages
            .iter()
            .filter(|message| message["kind"] == "compile" && message["status"] == "ran");
        Ok((compiles.count(), messages.len() - 1))
    }

    fn subproject(&self) -> Result<String> {
        let Case {
            subdir,
            variables,
            user: (source, used),
            ..
        } = self.case;
        let options: String = variables
            .iter()
            .map(|pair| format!("options.{}'\n", pair.replace('=', " = '")))
            .collect();
        let manifest = format!(
            "[project]\nname = 'user'\n[dependencies.real]\npath = 'real'\nsubdir = '{subdir}'\n{options}\
             [bin.user]\nsources = '{source}'\ndeps = '{used}'\n"
        );
        let mut compiled = Vec::new();
        for folder in ["first", "second"].map(|name| self.home.join(name)) {
            self.copy_to(&folder.join("real"))?;
            shell::copy(
                &root().join("fixtures/real-users").join(source),
                &folder.join(source),
            )?;
            shell::write(&folder.join("forge.toml"), &manifest)?;
            compiled.push(self.build(&folder)?.0);
            ensure!(self.build(&folder)?.1 == 0, "a second build had work to do");
            command(folder.join("build/debug/bin/user"), &folder).text()?;
        }
        ensure!(
            compiled[1] == 0,
            "a second checkout compiled {} sources",
            compiled[1]
        );
        Ok(format!(
            "{} sources, and none in a second checkout",
            compiled[0]
        ))
    }

    fn import(&self) -> Result<String> {
        self.copy_to(&self.home.join("imported"))?;
        let (folder, binary) = (
            self.home
                .join("imported")
                .join(self.case.subdir)
                .canonicalize()?,
            self.home.join("cmake"),
        );
        let variables = || self.case.variables.iter().map(|pair| format!("-D{pair}"));
        self.forge(&folder).arg("import").args(variables()).text()?;
        let usual = [
            "-DCMAKE_BUILD_TYPE=Debug",
            "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON",
            "-DCMAKE_POLICY_VERSION_MINIMUM=3.5",
        ];
        command("cmake", &folder)
            .arg("-B")
            .arg(&binary)
            .args(usual)
            .args(variables())
            .text()?;
        let report = self.home.join("junit.xml");
        let is_test = self.case.proof == ["test"];
        let mut proof = self.forge(&folder);
        proof.args(self.case.proof);
        if is_test {
            proof.arg(format!("--junit={}", report.display()));
        }
        proof.text()?;
        let tests = if is_test {
            shell::read(&report)?.matches("<testcase ").count()
        } else {
            0
        };
        ensure!(!is_test || tests == 30, "{tests} tests ran, not 30");
        let generated = [
            binary.clone(),
            folder.join("build"),
            folder.join("from-cmake"),
        ];
        let (theirs, ours) = (
            compiles(&binary, &generated)?,
            compiles(&folder.join("build"), &generated)?,
        );
        for (source, flags) in &theirs {
            ensure!(
                ours.get(source) == Some(flags),
                "{} has\n{flags:?} with CMake, and\n{:?}",
                source.display(),
                ours.get(source)
            );
        }
        ensure!(
            theirs.len() == ours.len(),
            "forge compiles sources that CMake does not"
        );
        let shown = if is_test {
            "its 30 tests pass".to_owned()
        } else {
            format!("`forge {}` works", self.case.proof.join(" "))
        };
        Ok(format!(
            "the flags of {} sources agree with CMake's, and {shown}",
            theirs.len()
        ))
    }
}

/// The flags of a compile, and its include folders in their order.
type Flags = (BTreeSet<String>, Vec<PathBuf>);

/// Each source's compiles, less what says where outputs go, and the include folders of generated files.
fn compiles(build: &Path, generated: &[PathBuf]) -> Result<BTreeMap<PathBuf, BTreeSet<Flags>>> {
    const OWN: [&str; 6] = [
        "-M",
        "-c",
        "-ffile-prefix-map",
        "-fdebug-prefix-map",
        "-fdiagnostics",
        "-Wa,--MD",
    ];
    let is_generated = |path: &PathBuf| generated.iter().any(|folder| path.starts_with(folder));
    let mut found = BTreeMap::<PathBuf, BTreeSet<Flags>>::new();
    for entry in
        serde_json::from_str::<Vec<Value>>(&shell::read(&build.join("compile_commands.json"))?)?
    {
        let folder = Path::new(
            entry["directory"]
                .as_str()
                .context("an entry has no directory")?,
        );
        let real = |path: &str| {
            folder
                .join(path)
                .canonicalize()
                .unwrap_or_else(|_| folder.join(path))
        };
        let words = match entry["command"].as_str() {
            Some(line) => shlex::split(line).context("a command cannot be split")?,
            None => serde_json::from_value(entry["arguments"].clone())?,
        };
        let (mut flags, mut includes, mut words) = (BTreeSet::new(), Vec::new(), words.into_iter());
        while let Some(word) = words.next() {
            match word.as_str() {
                "-o" => _ = words.next(),
                "-isystem" => {
                    let path = words
                        .next()
                        .map(|path| real(&path))
                        .filter(|path| !is_generated(path));
                    flags.extend(path.map(|path| format!("-isystem {}", path.display())));
                }
                _ if word.starts_with("-I") => includes.push(real(&word[2..])),
                _ if word.starts_with('-') && !OWN.iter().any(|own| word.starts_with(own)) => {
                    _ = flags.insert(word.replace("=c90", "=c89"))
                }
                _ => {}
            }
        }
        includes.retain(|path| !is_generated(path));
        let mut seen = BTreeSet::new();
        includes.retain(|path| seen.insert(path.clone()));
        found
            .entry(real(
                entry["file"].as_str().context("an entry has no file")?,
            ))
            .or_default()
            .insert((flags, includes));
    }
    Ok(found)
}
