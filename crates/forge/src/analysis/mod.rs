//! Turns a plan's compiles into actions that only read the sources: for `forge check` and `forge tidy`.
//!
//! This works on a finished plan, so a forge.toml and a CMake or Meson project are served alike. What a compile waits for,
//! such as a generated header, is still built.

mod syntax;
mod tidy;

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;

use forge_base::{
    Action, ActionKind, FilePath, Plan, Problem, Product, ProductKind, Scope, Tracing, World,
};
use forge_toolchain::Language;

use crate::project::Project;

#[derive(Clone, Debug)]
pub(crate) struct Analysis {
    pub tool: AnalysisTool,
    /// The real paths of the files and folders whose sources are read. If there are none, the plan's goals decide.
    pub paths: Vec<PathBuf>,
}

#[derive(Clone, Debug)]
pub(crate) enum AnalysisTool {
    Compiler,
    /// It holds more arguments for clang-tidy.
    Tidy(Vec<OsString>),
}

/// The compile of one C or C++ source.
pub(crate) struct SourceCompile<'p> {
    /// Its form without a unity batch or a precompiled header.
    pub action: &'p Action,
    pub source: FilePath,
    /// The action of the plan that it is, or is a part of.
    planned: &'p Action,
}

impl<'p> SourceCompile<'p> {
    /// The compiles that `planned` stands for. Any other kind of action has none.
    pub(crate) fn all_of(planned: &'p Action) -> Vec<Self> {
        let actions = match &planned.plain[..] {
            [] => std::slice::from_ref(planned),
            plain => plain,
        };
        let compile = |action: &'p Action| {
            let source = match action.kind {
                ActionKind::Compile => action.source.clone()?,
                _ => source_as_written(action)?,
            };
            let is_other_language = Language::of(&source).is_some_and(Language::is_assembly);
            let is_preprocessed = action.runs_as_written()
                || action
                    .depfiles()
                    .iter()
                    .any(|it| it.kind.is_preprocessors());
            (is_preprocessed && !is_other_language).then_some(Self {
                action,
                source,
                planned,
            })
        };
        actions.iter().filter_map(compile).collect()
    }

    /// The compiler and its arguments.
    pub(crate) fn words(&self, project: &Project) -> Vec<OsString> {
        match self.action.command() {
            Some(command) if !self.action.runs_as_written() => {
                forge_toolchain::database_arguments(command, &project.root)
            }
            _ => words_as_written(self.action).unwrap_or_default(),
        }
    }

    /// Whether its target is the project's, and not a dependency's.
    pub(crate) fn is_of_own_target(&self, project: &Project) -> bool {
        match &project.in_place {
            // CMake's FetchContent and Meson build other projects in these folders.
            Some(_) => !["_deps", "subprojects"]
                .iter()
                .any(|it| self.action.id().starts_with(it)),
            None => !self.action.target.contains(':'),
        }
    }
}

fn words_as_written(action: &Action) -> Option<Vec<OsString>> {
    let words = shlex::split(action.foreign()?.text.to_str()?)?;
    let words = words.into_iter().map(OsString::from);
    Some(
        words
            .skip_while(|word| forge_toolchain::is_compiler_cache(word))
            .collect(),
    )
}

/// The source of a compile that runs as CMake or Meson wrote it. Both name it after `-c`.
fn source_as_written(action: &Action) -> Option<FilePath> {
    let is_object = action
        .id()
        .extension()
        .is_some_and(|it| it == "o" || it == "obj");
    if !action.runs_as_written() || !is_object {
        return None;
    }
    let words = words_as_written(action)?;
    let source = FilePath::new(words.iter().skip_while(|word| *word != "-c").nth(1)?);
    Language::of(&source).map(|_| source)
}

impl Analysis {
    /// The folder in a configuration's that holds the results.
    fn folder_name(&self) -> &'static str {
        match &self.tool {
            AnalysisTool::Compiler => "forge-check",
            AnalysisTool::Tidy(_) => "forge-tidy",
        }
    }

    /// Replaces the goals of `plan` by the analyses of the sources that they need. The product's files are the results.
    pub(crate) fn apply(
        &self,
        plan: &mut Plan,
        project: &Project,
        world: &dyn World,
    ) -> Result<(), Problem> {
        let is_needed = needed_actions(plan);
        let (mut compiles, mut is_wanted) = (Vec::new(), Vec::new());
        for (action, &is_needed) in plan.actions.iter().zip(&is_needed) {
            for compile in SourceCompile::all_of(action) {
                let is_own_source = matches!(self.tool, AnalysisTool::Compiler)
                    || project.is_own_file(&compile.source);
                if is_own_source && compile.is_of_own_target(project) {
                    is_wanted.push(match &self.paths[..] {
                        [] => is_needed,
                        paths => paths
                            .iter()
                            .any(|path| project.real(&compile.source).starts_with(path)),
                    });
                    compiles.push(compile);
                }
            }
        }
        for path in &self.paths {
            if !compiles
                .iter()
                .any(|it| project.real(&it.source).starts_with(path))
            {
                let shown = FilePath::from_root(project.sources(), path);
                return Err(Problem::new(format!(
                    "none of the project's targets compiles a C or C++ source at `{shown}`"
                )));
            }
        }
        let result_of = |compile: &SourceCompile<'_>| {
            let (config, object) = (&compile.action.config, compile.action.id());
            let below = object.strip_prefix(config).unwrap_or(object);
            config
                .join(self.folder_name())
                .join(below)
                .with_suffix(".txt")
        };
        let tidy = match &self.tool {
            AnalysisTool::Tidy(arguments) => {
                Some(tidy::Tidy::find(world, project, arguments, &compiles)?)
            }
            AnalysisTool::Compiler => None,
        };
        let (mut added, mut goals) = (Vec::new(), Vec::new());
        for (compile, is_wanted) in compiles.iter().zip(is_wanted) {
            let analysis = match &tidy {
                Some(tidy) => Some(tidy.action(compile, result_of(compile))?),
                None => syntax::action(compile, result_of(compile)),
            };
            // A compile that cannot be cut short checks its source too.
            if is_wanted {
                goals.push(analysis.as_ref().unwrap_or(compile.planned).id().clone());
            }
            if let Some(mut action) = analysis {
                action.after.clone_from(&compile.planned.after);
                // With a configuration of their own, the results are not leftovers to an ordinary build.
                if project.in_place.is_none() {
                    action.config = action.config.join(self.folder_name());
                }
                added.push(action);
            }
        }
        if goals.is_empty() {
            plan.warnings.push(
                Problem::new("the project has no C or C++ source of its own to analyse")
                    .as_warning(),
            );
        }
        for scope in plan.scopes.clone() {
            plan.scopes.push(Scope {
                config: scope.config.join(self.folder_name()),
                ..scope
            });
        }
        plan.products = Vec::from_iter(tidy.map(|_| findings(goals.clone())));
        plan.goals = goals;
        plan.actions.extend(added);
        Ok(())
    }
}

fn findings(files: Vec<FilePath>) -> Product {
    Product {
        name: "(findings)".into(),
        kind: ProductKind::Task,
        argv: Vec::new(),
        cwd: None,
        env: Vec::new(),
        files,
        timeout_ms: None,
        labels: Vec::new(),
        should_fail: false,
        serial: false,
        foreign: None,
        tracing: Tracing::NotNeeded,
        rules: None,
    }
}

/// For each action, whether the goals need it.
fn needed_actions(plan: &Plan) -> Vec<bool> {
    let mut producers = HashMap::new();
    for (index, action) in plan.actions.iter().enumerate() {
        producers.extend(action.outputs.iter().map(|output| (&output.path, index)));
    }
    let mut is_needed = vec![false; plan.actions.len()];
    let mut pending: Vec<&FilePath> = plan.goals.iter().collect();
    while let Some(path) = pending.pop() {
        if let Some(&index) = producers.get(path)
            && !is_needed[index]
        {
            is_needed[index] = true;
            let action = &plan.actions[index];
            pending.extend(action.input_paths().chain(&action.after));
        }
    }
    is_needed
}
