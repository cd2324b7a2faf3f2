//! A project in a temporary folder, and an executor that runs every action that is needed, once.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, os};

use forge_base::{Action, ActionKind, Disk, FilePath, OutputKind, Plan, Problem, Work};
use forge_plan::{Goal, Planner, Request};

pub(crate) struct Project {
    _folder: tempfile::TempDir,
    pub world: Disk,
    pub request: Request,
}

impl Project {
    /// `text` is a forge.toml less its `[project]`, then other files, each after a line `-- path`.
    pub(crate) fn new(text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut world = Disk::new(folder.path().canonicalize().unwrap().join("root"));
        world.env = [
            "CC", "CXX", "AR", "CPPFLAGS", "CFLAGS", "CXXFLAGS", "LDFLAGS",
        ]
        .map(|name| (name.to_owned(), None))
        .into();
        let project = Self {
            _folder: folder,
            world,
            request: Request {
                build_dir: "build".into(),
                ..Request::default()
            },
        };
        let lines: Vec<&str> = text.trim().lines().map(str::trim_start).collect();
        for file in format!(
            "forge.toml\n[project]\nname = \"case\"\n{}",
            lines.join("\n")
        )
        .split("\n-- ")
        {
            let (path, contents) = file.split_once('\n').unwrap_or((file, ""));
            project.write(path, &format!("{contents}\n"));
        }
        project
    }

    pub(crate) fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.world.root.join(path)
    }

    pub(crate) fn write(&self, path: impl AsRef<Path>, contents: &str) {
        fs::create_dir_all(self.path(&path).parent().unwrap()).unwrap();
        fs::write(self.path(path), contents).unwrap();
    }

    pub(crate) fn with_goal(mut self, goal: Goal) -> Self {
        self.request.goal = goal;
        self
    }

    /// The final plan. Each action of an earlier plan must be in it unchanged.
    fn settle(&self, done: &mut HashSet<FilePath>) -> Result<(Planner<'_>, Plan), Problem> {
        let (mut planner, mut earlier) = (Planner::new(&self.world, &self.request)?, Vec::new());
        let mut waited = HashSet::new();
        loop {
            let plan = planner.plan(&waited)?;
            assert!(
                earlier.iter().all(|action| plan.actions.contains(action)),
                "an action changed between plans"
            );
            if plan.waits.is_empty() {
                return Ok((planner, plan));
            }
            self.execute(&plan, &plan.waits, done);
            assert!(
                plan.waits.iter().all(|id| waited.insert(id.clone())),
                "the planner waits for what is done"
            );
            earlier = plan.actions;
        }
    }

    pub(crate) fn planner(&self) -> Planner<'_> {
        self.settle(&mut HashSet::new())
            .unwrap_or_else(|problem| panic!("{problem}"))
            .0
    }

    pub(crate) fn plan(&self) -> Plan {
        self.settle(&mut HashSet::new())
            .unwrap_or_else(|problem| panic!("{problem}"))
            .1
    }

    pub(crate) fn error(&self) -> String {
        self.settle(&mut HashSet::new())
            .map(|(_, plan)| plan.goals)
            .expect_err("planning should fail")
            .to_string()
    }

    pub(crate) fn build(&self) -> Plan {
        let mut done = HashSet::new();
        let (_, plan) = self
            .settle(&mut done)
            .unwrap_or_else(|problem| panic!("{problem}"));
        self.execute(&plan, &plan.goals, &mut done);
        plan
    }

    /// What a shell command prints in the root.
    pub(crate) fn sh(&self, command: &str) -> String {
        let output = Command::new("sh")
            .args(["-c", command])
            .current_dir(&self.world.root)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{command}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }

    /// Builds, and gives the exit status of `app`.
    pub(crate) fn status(&self) -> String {
        self.build();
        self.sh("build/debug/bin/app; echo $?")
    }

    fn execute(&self, plan: &Plan, ids: &[FilePath], done: &mut HashSet<FilePath>) {
        let producers: HashMap<_, _> = plan
            .actions
            .iter()
            .flat_map(|action| {
                action
                    .outputs
                    .iter()
                    .map(move |output| (&output.path, action))
            })
            .collect();
        ids.iter()
            .for_each(|id| self.visit(&producers, producers[id], done));
    }

    fn visit(
        &self,
        producers: &HashMap<&FilePath, &Action>,
        action: &Action,
        done: &mut HashSet<FilePath>,
    ) {
        if !done.insert(action.id().clone()) {
            return;
        }
        let inputs = action
            .inputs
            .iter()
            .filter_map(|input| producers.get(&input.path));
        inputs
            .chain(
                action
                    .after
                    .iter()
                    .chain(&action.late)
                    .map(|id| &producers[id]),
            )
            .for_each(|first| self.visit(producers, first, done));
        for input in &action.inputs {
            assert!(
                self.path(&input.path).is_file(),
                "{} lacks {}",
                action.id(),
                input.path
            );
        }
        for output in &action.outputs {
            assert!(
                output.path.starts_with(&action.config),
                "{} is outside its configuration",
                output.path
            );
            let path = self.path(&output.path);
            _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
            fs::create_dir_all(if output.kind == OutputKind::Tree {
                &path
            } else {
                path.parent().unwrap()
            })
            .unwrap();
        }
        self.write(action.config.join(forge_base::MADE_MARKER), "");
        self.perform(action);
    }

    fn perform(&self, action: &Action) {
        match &action.work {
            Work::Write { path, contents } => self.write(path, str::from_utf8(contents).unwrap()),
            Work::Symlink(to) => os::unix::fs::symlink(to, self.path(action.id())).unwrap(),
            Work::Copy(copies) => copies.iter().for_each(|(from, to)| {
                self.write(to, "");
                fs::copy(self.path(from), self.path(to)).unwrap();
            }),
            Work::Run(command) => {
                let recipe = &command.recipe;
                let mut child = Command::new(self.path(&recipe.program));
                child
                    .args(command.argv().skip(1))
                    .current_dir(self.path(&recipe.cwd));
                let output = child
                    .envs(
                        recipe
                            .env
                            .iter()
                            .filter_map(|(name, value)| Some((name, value.as_ref()?))),
                    )
                    .output()
                    .unwrap();
                if command.verdict {
                    return self
                        .write(action.id(), if output.status.success() { "1" } else { "0" });
                }
                assert!(
                    output.status.success(),
                    "{}\n{}",
                    line(action),
                    String::from_utf8_lossy(&output.stderr)
                );
                command
                    .stdout
                    .iter()
                    .for_each(|path| self.write(path, str::from_utf8(&output.stdout).unwrap()));
            }
        }
    }
}

pub(crate) fn line(action: &Action) -> String {
    action
        .command()
        .unwrap()
        .argv()
        .map(|word| word.to_string_lossy())
        .collect::<Vec<_>>()
        .join(" ")
}

/// The first action of this kind for `target`.
pub(crate) fn action<'p>(plan: &'p Plan, kind: ActionKind, target: &str) -> &'p Action {
    plan.actions
        .iter()
        .find(|action| action.kind == kind && &*action.target == target)
        .unwrap()
}

/// The words of the first compile of `target` that start with `start`.
pub(crate) fn compile_words(plan: &Plan, target: &str, start: &str) -> String {
    let line = line(action(plan, ActionKind::Compile, target));
    line.split(' ')
        .filter(|word| word.starts_with(start))
        .collect::<Vec<_>>()
        .join(" ")
}

pub(crate) fn sources(plan: &Plan) -> Vec<String> {
    plan.actions
        .iter()
        .filter_map(|action| Some(action.source.as_ref()?.to_string()))
        .collect()
}
