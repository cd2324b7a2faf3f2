//! Decides whether a command is traced, and adds what its trace shows to its discovered dependencies.

use std::path::PathBuf;

use foldhash::HashSet;
use forge_base::{ActionKind, Command, FilePath, Problem, Refresh, Tracing, is_harmless_leaving};
use forge_cache::{FileSet, FileView};
use forge_depscan::FileIdentity;
use forge_trace::{Trace, TracedFile};

use super::Job;
use super::discover::{CommandDeps, TraceFindings};
use super::input_hash::HashedInputs;
use crate::key::some_of;
use crate::stored::{RecordDetails, RecordedDeps};
use crate::traced::{Checkout, TracedCommand, TracedInput};

/// How often a command is run again in one build, at most.
const MAX_REPEATS: u8 = 4;

impl Job {
    /// Whether the command's dependencies are taken from a trace. Besides the commands that the planner marks, those
    /// are traced for which no scan can tell what they read.
    pub(crate) fn is_traced(&self) -> bool {
        let Some(command) = self.node.action.command() else {
            return false;
        };
        match command.recipe.tracing {
            Tracing::On => true,
            Tracing::Off(_) => false,
            Tracing::NotNeeded => {
                (self.needs_trace || command.recipe.untracked.is_some()) && self.context.can_trace()
            }
        }
    }

    /// Whether the command was not traced, though it would be if it asked for that.
    pub(super) fn could_be_traced(&self, command: &Command) -> bool {
        command.recipe.tracing == Tracing::NotNeeded
            && !self.needs_trace
            && !self.is_traced()
            && self.context.can_trace()
    }

    pub(super) fn checkout(&self) -> Checkout {
        let config = std::slice::from_ref(&self.node.action.config);
        Checkout::new(&self.context.root, &self.context.build_dir, config)
    }

    /// Whether `name` is one of the command's outputs or depfiles, or lies in one.
    pub(super) fn is_own_output(&self, name: &FilePath) -> bool {
        let action = &self.node.action;
        action
            .outputs
            .iter()
            .any(|output| name.starts_with(&output.path))
            || action
                .depfiles()
                .iter()
                .any(|depfile| depfile.path == *name)
    }

    pub(super) fn add_trace(&self, command: &Command, trace: &Trace, discovered: &mut CommandDeps) {
        let (action, files, checkout) = (&self.node.action, self.files(), self.checkout());
        let is_generator = action.kind == ActionKind::Generate;
        let libraries = self.linked_libraries(discovered);
        let cache_folder = self
            .context
            .cache
            .as_ref()
            .and_then(|cache| cache.folder()?.canonicalize().ok());
        let is_accounted_for = |name: &FilePath, file: &TracedFile| {
            let is_library = !libraries.is_empty()
                && self
                    .disk()
                    .stat(name)
                    .is_ok_and(|stat| libraries.contains(&(stat.device, stat.inode)));
            // A compile or a link also searches folders that other actions are filling. The scan accounts for those.
            let is_searched = !is_generator
                && action.kind != ActionKind::Tidy
                && checkout.is_built(name)
                && !(file.found.is_file() && file.uses.read);
            // All the compiles of a build share what their wrapper keeps for itself, such as its statistics.
            let is_wrappers_state = !is_generator && file.is_rewritten && name.is_absolute();
            // Another forge that runs inside the command shares this one's cache, and checks what it takes from there.
            let is_in_cache = cache_folder
                .as_ref()
                .is_some_and(|folder| file.path.starts_with(folder));
            // Nobody has said what such a command keeps between its runs, or shares with others, such as a log.
            let is_own_state =
                action.runs_as_written() && (file.is_rewritten || self.is_response_file(name));
            is_in_cache
                || is_own_state
                || self.is_own_output(name)
                || is_library
                || is_searched
                || is_wrappers_state
                || action.late.contains(name)
        };
        let traced = TracedCommand {
            trace,
            checkout: &checkout,
            program: &command.recipe.program,
            own_variables: command
                .recipe
                .env
                .iter()
                .map(|(name, _)| name.as_str())
                .collect(),
            is_accounted_for: &is_accounted_for,
            earlier_inputs: &self.earlier_traced_inputs(),
        };
        let mut selection = traced.select(files);
        let scanned = HashedInputs::of_deps(&discovered.deps, files);
        let mut unsettled_rows: FileSet = scanned.iter().flat_map(HashedInputs::rows).collect();
        unsettled_rows.extend(self.node.declared().chain(selection.read_rows));
        let changed = selection.changed.into_iter().next().or(selection
            .newly_rewritten
            .filter(|_| !action.runs_as_written()));
        let deps = &mut discovered.deps;
        deps.present
            .extend(selection.inputs.iter().map(TracedInput::encode));
        deps.present.sort_unstable();
        // With a changed input it runs again anyway, and that is the better reason to give.
        discovered.unsure = trace.blind_spot.clone().filter(|_| changed.is_none());

        let mut warning = None;
        selection
            .written
            .retain(|name| !self.is_own_output(name) && !name.iter().any(|part| part == ".git"));
        let mut altered = Vec::new();
        if action.runs_as_written() {
            discovered.uncacheable = self.reason_not_to_restore(trace);
            altered.extend(
                trace
                    .changes
                    .iter()
                    .map(|path| checkout.route_or_name(path)),
            );
        } else if let Some(first) = selection.written.first()
            && is_generator
            && action.refresh != Refresh::InPlace
        {
            discovered.uncacheable = Some(format!("it wrote {first}, which is outside its folder"));
            warning = Some(wrote_elsewhere_warning(&action.target, &selection.written));
        } else if let Some(name) = &selection.rewritten {
            discovered.uncacheable = Some(format!("it changed {name}, which it also reads"));
        } else if selection.may_use_daemon {
            discovered.uncacheable =
                Some("a process that an earlier run left may have read files for it".into());
        }
        let settled_rows = selection
            .rows
            .iter()
            .filter(|&id| !unsettled_rows.contains(id))
            .collect();
        if !is_generator || action.refresh == Refresh::InPlace || action.runs_as_written() {
            selection.built.clear();
        }
        let is_effect = |path: &PathBuf| {
            !is_harmless_leaving(path)
                && !checkout
                    .own_name(path)
                    .is_some_and(|name| self.is_own_output(&name))
        };
        discovered.trace = Some(TraceFindings {
            has_effects: trace.changes.iter().any(is_effect),
            changed,
            names_root: selection.names_root && is_generator,
            settled_rows,
            built: selection.built,
            altered,
            warning,
        });
    }

    fn is_response_file(&self, name: &FilePath) -> bool {
        let foreign = self.node.action.foreign();
        foreign.is_some_and(|it| {
            it.response_file
                .as_ref()
                .is_some_and(|(path, _)| path == name)
        })
    }

    /// How tracing itself may have made the command fail, if it may have.
    pub(super) fn failure_hint(&self, trace: &Trace) -> Option<String> {
        if self.node.action.foreign().is_none() {
            return trace.failure_hint();
        }
        let may_be_cause = trace.privileged_program.is_some() || trace.was_interrupted;
        may_be_cause.then(|| "tracing may be the cause, and FORGE_TRACE=0 turns that off".into())
    }

    fn earlier_traced_inputs(&self) -> Vec<TracedInput> {
        match self.context.state.details::<RecordDetails>(self.node.id) {
            Some(RecordDetails {
                deps: RecordedDeps::Traced(deps),
                ..
            }) => deps
                .present
                .iter()
                .filter_map(TracedInput::decode)
                .collect(),
            _ => Vec::new(),
        }
    }

    /// A signal has made one of the command's calls fail or restart, and nobody can tell which. A call that fails for
    /// this reason may be taken for a missing file. So the command runs again, and this returns the reason, unless that
    /// could repeat an effect outside its outputs.
    pub(super) fn after_interruption(&self, discovered: &mut CommandDeps) -> Option<&'static str> {
        const REASON: &str = "a signal interrupted one of its traced calls";
        let has_effects = discovered
            .trace
            .as_ref()
            .is_some_and(|trace| trace.has_effects);
        if self.repeats < MAX_REPEATS && self.is_repeatable() && !has_effects {
            return Some(REASON);
        }
        discovered.uncacheable.get_or_insert_with(|| REASON.into());
        if let Some(trace) = &mut discovered.trace {
            let warning = Problem::new(format!(
                "the result of `{}` may be wrong, because {REASON}",
                self.node.action.target
            ));
            trace.warning = Some(warning.hint(match self.node.action.foreign() {
                Some(_) => "FORGE_TRACE=0 turns tracing off",
                None => "give it `trace = false`, and list what it reads in `inputs`",
            }));
        }
        None
    }

    /// The shared libraries that count only by their interface, though the linker reads them whole.
    fn linked_libraries(&self, discovered: &CommandDeps) -> HashSet<FileIdentity> {
        let files = self.files();
        let declared = self
            .node
            .inputs
            .iter()
            .copied()
            .filter(|&id| files.view(id) == FileView::Interface);
        let found = discovered
            .deps
            .linked
            .iter()
            .map(|path| files.id(path, FileView::Interface));
        declared
            .chain(found)
            .filter_map(|id| files.identity(id))
            .collect()
    }
}

fn wrote_elsewhere_warning(target: &str, written: &[FilePath]) -> Problem {
    let names: Vec<String> = written.iter().map(FilePath::to_string).collect();
    Problem::new(format!(
        "`{target}` wrote {} outside `${{out}}`, so its result is not cached",
        some_of(&names)
    ))
    .hint("have it write to `${out}`, for example with \"${out}/NAME\" in its `command`")
    .hint(format!(
        "to keep it as it is, add `trace = false` to `[generate.{target}]`"
    ))
}
