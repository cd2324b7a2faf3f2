//! Runs Ninja's `-t` tools. None takes the folder's lock, because generators call them from inside a build.

use std::ffi::OsString;

use forge_base::{Disk, FilePath, GuardedFolder, Problem};
use forge_ninja::tools::{self, CleanScope, CompilationDatabase, DatabaseScope};
use forge_ninja::{NinjaFile, NodeId};

use super::args::Args;
use super::log_file::LogFile;
use crate::failure::Failure;
use crate::invocation::Invocation;

struct Tool {
    name: &'static str,
    /// The letters of its flags.
    flags: &'static str,
    help: &'static str,
    run: fn(ToolCall<'_>) -> Result<String, Problem>,
}

#[rustfmt::skip]
const TOOLS: [Tool; 12] = [
    Tool { name: "clean", flags: "gr", help: "remove built files; -g those of generators too, -r by rule", run: clean },
    Tool { name: "cleandead", flags: "", help: "remove built files that the build file no longer names", run: clean_dead },
    Tool { name: "commands", flags: "s", help: "list the commands that build the targets; -s only the last", run: commands },
    Tool { name: "compdb", flags: "x", help: "print a compilation database for rules; -x inlines response files", run: rule_database },
    Tool { name: "compdb-targets", flags: "x", help: "print a compilation database for targets", run: target_database },
    Tool { name: "graph", flags: "", help: "print the targets' graph for Graphviz", run: graph },
    Tool { name: "inputs", flags: "", help: "list the files that the targets are made from", run: inputs },
    Tool { name: "query", flags: "", help: "show a path's inputs and outputs", run: query },
    Tool { name: "recompact", flags: "", help: "do nothing: forge's log is always compact", run: do_nothing },
    Tool { name: "restat", flags: "", help: "do nothing: forge keeps no times that could be out of date", run: do_nothing },
    Tool { name: "rules", flags: "", help: "list the rules", run: rules },
    Tool { name: "targets", flags: "", help: "list targets: `all`, `rule [NAME]` or `depth [N]`", run: targets },
];

struct ToolCall<'a> {
    args: &'a Args,
    disk: Disk,
    flags: String,
    words: Vec<&'a OsString>,
}

pub(super) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let name = args.tool[0].to_string_lossy();
    if name == "list" {
        let lines: Vec<String> = TOOLS
            .iter()
            .map(|tool| format!("{:>14}  {}\n", tool.name, tool.help))
            .collect();
        return call
            .console
            .data(&format!("ninja subtools:\n{}", lines.concat()));
    }
    let tool = TOOLS.iter().find(|tool| tool.name == name).ok_or_else(|| {
        Problem::new(format!("unknown tool '{name}'"))
            .suggest(&name, TOOLS.iter().map(|tool| tool.name))
            .hint("`-t list` names the tools that forge has")
    })?;
    let (mut flags, mut words) = (String::new(), Vec::new());
    for word in args.targets.iter().chain(&args.tool[1..]) {
        match word.to_str().and_then(|word| word.strip_prefix('-')) {
            Some(letters) if letters.chars().all(|letter| tool.flags.contains(letter)) => {
                flags += letters
            }
            Some(letters) => {
                return Err(
                    Problem::new(format!("`-t {name}` has no option `-{letters}`"))
                        .hint(tool.help)
                        .into(),
                );
            }
            None => words.push(word),
        }
    }
    call.console.data(&(tool.run)(ToolCall {
        args,
        disk: Disk::new(&call.cwd),
        flags,
        words,
    })?)
}

impl ToolCall<'_> {
    fn file(&self) -> Result<NinjaFile, Problem> {
        NinjaFile::load(&self.disk, &FilePath::new(&self.args.file))
    }

    fn names(&self) -> Vec<String> {
        self.words
            .iter()
            .map(|word| word.to_string_lossy().into_owned())
            .collect()
    }

    /// The build file, and the targets that the words name in it.
    fn file_and_targets(&self) -> Result<(NinjaFile, Vec<NodeId>), Problem> {
        let file = self.file()?;
        let words: Vec<&[u8]> = self
            .words
            .iter()
            .map(|word| word.as_encoded_bytes())
            .collect();
        let targets = file.targets(&words)?;
        Ok((file, targets))
    }

    fn database(&self, file: &NinjaFile, scope: DatabaseScope) -> Result<String, Problem> {
        let database = CompilationDatabase {
            scope,
            folder: &self.disk.root,
            inlines_response_files: self.flags.contains('x'),
        };
        database.text(file)
    }

    /// Removes those of `paths` that exist. A folder goes only if it is empty.
    fn remove(&self, paths: impl IntoIterator<Item = FilePath>) -> Result<String, Problem> {
        let is_listed = self.args.verbose || self.args.dry_run;
        let (mut text, mut count) = (
            String::from(if is_listed {
                "Cleaning...\n"
            } else {
                "Cleaning... "
            }),
            0,
        );
        for path in paths {
            let Ok(status) = path.symlink_metadata() else {
                continue;
            };
            let guard = GuardedFolder::around(&path);
            let removal = if self.args.dry_run {
                Ok(true)
            } else if status.is_dir() {
                guard.remove_empty_folder(&path)
            } else {
                guard.remove(&path)
            };
            if removal.map_err(|error| Problem::io("remove", &path, &error))? {
                count += 1;
                if is_listed {
                    text += &format!("Remove {path}\n");
                }
            }
        }
        Ok(format!("{text}{count} files.\n"))
    }
}

fn clean(call: ToolCall<'_>) -> Result<String, Problem> {
    let mut file = call.file()?;
    let scope = if call.flags.contains('r') {
        if call.words.is_empty() {
            return Err(Problem::new("expected a rule to clean"));
        }
        CleanScope::Rules(call.names())
    } else if call.words.is_empty() {
        CleanScope::All {
            with_generators: call.flags.contains('g'),
        }
    } else {
        CleanScope::Targets(
            call.words
                .iter()
                .map(|word| file.target(word.as_encoded_bytes()))
                .collect::<Result<_, _>>()?,
        )
    };
    call.remove(tools::removable_files(&call.disk, &mut file, &scope)?)
}

fn clean_dead(call: ToolCall<'_>) -> Result<String, Problem> {
    let mut file = call.file()?;
    file.apply_existing_dyndeps(&call.disk);
    let mut outputs = LogFile::of(&file).outputs();
    tools::keep_only_dead(&call.disk, &file, &mut outputs);
    call.remove(outputs)
}

fn commands(call: ToolCall<'_>) -> Result<String, Problem> {
    let (file, targets) = call.file_and_targets()?;
    tools::commands(&file, &targets, call.flags.contains('s'))
}

fn rule_database(call: ToolCall<'_>) -> Result<String, Problem> {
    call.database(&call.file()?, DatabaseScope::Rules(call.names()))
}

fn target_database(call: ToolCall<'_>) -> Result<String, Problem> {
    let (file, targets) = call.file_and_targets()?;
    call.database(&file, DatabaseScope::Targets(targets))
}

fn graph(call: ToolCall<'_>) -> Result<String, Problem> {
    let (file, targets) = call.file_and_targets()?;
    tools::graph(&file, &targets)
}

fn inputs(call: ToolCall<'_>) -> Result<String, Problem> {
    let (file, targets) = call.file_and_targets()?;
    tools::inputs(&file, &targets)
}

fn query(call: ToolCall<'_>) -> Result<String, Problem> {
    if call.words.is_empty() {
        return Err(Problem::new("expected a target to query"));
    }
    let (file, targets) = call.file_and_targets()?;
    Ok(tools::query(&file, &targets))
}

fn do_nothing(_: ToolCall<'_>) -> Result<String, Problem> {
    Ok(String::new())
}

fn rules(call: ToolCall<'_>) -> Result<String, Problem> {
    Ok(tools::rules(&call.file()?))
}

fn targets(call: ToolCall<'_>) -> Result<String, Problem> {
    let (file, names) = (call.file()?, call.names());
    match &names.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] | ["depth"] => tools::target_tree(&file, 1),
        ["depth", depth] => match depth.parse() {
            Ok(depth) => tools::target_tree(&file, depth),
            Err(_) => Err(Problem::new(format!(
                "the depth '{depth}' is not a whole number"
            ))),
        },
        ["all"] => Ok(tools::all_targets(&file)),
        ["rule"] => Ok(tools::rule_targets(&file, None)),
        ["rule", name] => Ok(tools::rule_targets(&file, Some(name))),
        _ => Err(
            Problem::new(format!("unknown target tool mode '{}'", names.join(" ")))
                .hint("the modes are `all`, `rule [NAME]` and `depth [N]`"),
        ),
    }
}
