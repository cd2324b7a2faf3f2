//! Writes the generator that builds a part of a dependency in place, with a second forge.
//!
//! That forge starts from an empty folder at each run, and takes what it can from the cache. It then reads all that its
//! result depends on, and the trace of the generator shows that to the build around it.

use forge_base::{FilePath, Problem, World};

use crate::configure::text_of;
use crate::document::{DraftTable, literal};

/// Its arguments are the generator's folder, forge, and the arguments for forge. forge's own files go afterwards, because
/// they would hide the folder from globs.
const SCRIPT: &str = r#"set -e; out=$(cd "$1" && pwd); forge=$2; shift 2
"$forge" build --quiet --build-dir "$out/all" "$@"
mv "$out"/all/*/ "$out/tree"; cd "$out"; rm -rf all tree/.forge tree/.forge-made tree/.gitignore"#;

/// The folder of the generator that holds the finished build folder.
pub(crate) const TREE: &str = "tree";

#[derive(Clone)]
pub(crate) struct NestedBuild {
    /// forge's own program.
    pub forge: String,
    /// The flags that choose the project and configure it.
    pub flags: Vec<String>,
    /// The project's sources, from the top project's root.
    pub sources: String,
    /// Whether the generator will be traced.
    pub is_traced: bool,
}

impl NestedBuild {
    pub(crate) fn new(
        world: &dyn World,
        sources: &FilePath,
        flags: Vec<String>,
    ) -> Result<Self, Problem> {
        let forge = crate::disk::own_program()
            .map_err(|error| Problem::io("find", "forge's own program", &error))?;
        // The manifest names this file, so it must be written again if forge has moved.
        world.kind(&FilePath::new(&forge));
        Ok(Self {
            forge: text_of(&forge)?,
            flags,
            sources: sources.to_string(),
            is_traced: world.check_tracing().is_ok(),
        })
    }

    /// The generator `name`, which builds `goals` and then runs the shell text `then` in its folder.
    pub(crate) fn generator(&self, name: &str, goals: &[String], then: &str) -> DraftTable {
        let mut table = DraftTable::new("generate", name);
        let script = format!("{SCRIPT}\n{then}");
        for word in [
            "sh",
            "-c",
            &literal(&script),
            "sh",
            "${out}",
            &literal(&self.forge),
        ] {
            table.push("command", vec![word.to_owned()]);
        }
        for word in self.flags.iter().chain(goals) {
            table.push("command", vec![literal(word)]);
        }
        if !self.is_traced {
            table.add("inputs", [literal(&self.sources)]);
        }
        table
    }
}

/// The manifest's name for `file`, a path from the build folder that the generator `name` makes.
pub(crate) fn built_path(name: &str, file: &str) -> String {
    format!(
        "${{out:{name}}}/{}",
        literal(&crate::path::extend(TREE, file))
    )
}
