//! Times the planning of a chain of shared libraries, against that of a chain a tenth as long.

use anyhow::Result;

use super::builder::{Builder, Tool};
use super::pair::Pair;
use super::{Bench, Row};
use crate::shell::{self, target};

/// Each library has the next under `key`, which is `deps` or `public.deps`. A dry run plans, and runs nothing.
pub(super) fn run(bench: &Bench<'_>, key: &str) -> Result<Row> {
    let long = bench.options.sources.unwrap_or(3000);
    let mut builders = Vec::new();
    for count in [long, long / 10] {
        let home = target("bench").join(format!("chain-{count}"));
        shell::remove(&home)?;
        let mut manifest =
            "[project]\nname = \"chain\"\n[bin.app]\nsources = [\"a.c\"]\ndeps = [\"l0\"]\n"
                .to_owned();
        for index in 0..count {
            manifest += &format!("[lib.l{index}]\nkind = \"shared\"\nsources = [\"a.c\"]\n");
            if index + 1 < count {
                manifest += &format!("{key} = [\"l{}\"]\n", index + 1);
            }
        }
        shell::write(&home.join("src/forge.toml"), manifest)?;
        shell::write(&home.join("src/a.c"), "int main(void) { return 0; }\n")?;
        let mut builder = Builder::new(bench, Tool::Forge, &home);
        builder.forge_arguments = &["build", "--dry-run", "--quiet"];
        builders.push(builder);
    }
    let pair = Pair {
        builders: [builders.remove(0), builders.remove(0)],
        program: None,
        runs: bench.options.runs.unwrap_or(3),
    };
    Ok(Row {
        work: format!("Planning a chain of {long} shared libraries, by `{key}`"),
        against: format!("forge at {}", long / 10),
        samples: pair.after(|| Ok(()))?,
    })
}
