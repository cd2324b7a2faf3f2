//! Times work on LevelDB and libevent.

use anyhow::{Result, ensure};

use super::builder::{Builder, Tool};
use super::pair::{Pair, SETTLE};
use super::{Bench, Row};
use crate::real::{Project, libevent_sources};
use crate::shell::{self, target};

const LEVELDB_OPTIONS: &[&str] = &["-DLEVELDB_BUILD_BENCHMARKS=OFF"];

const LIBEVENT_OPTIONS: &[&str] = &[
    "-DCMAKE_POLICY_VERSION_MINIMUM=3.5",
    "-DEVENT__DISABLE_OPENSSL=ON",
    "-DEVENT__DISABLE_SAMPLES=ON",
    "-DEVENT__DISABLE_REGRESS=ON",
    "-DEVENT__LIBRARY_TYPE=STATIC",
];

/// An edit to LevelDB. `{n}` in `new` differs at each run, so that no cache has seen the result.
pub(super) struct Edit {
    work: &'static str,
    file: &'static str,
    old: &'static str,
    new: &'static str,
    runs: u32,
}

const SLICE: &str = "include/leveldb/slice.h";

pub(super) const COMMENT: Edit = Edit {
    work: "a comment reworded in a common header",
    file: SLICE,
    old: "// Create an empty slice.",
    new: "// Gives a slice of no bytes, take {n}.",
    runs: 5,
};

pub(super) const MACRO: Edit = Edit {
    work: "an unused macro added there",
    file: SLICE,
    old: "#endif  // STORAGE",
    new: "#define LEVELDB_UNUSED_{n} 1\n#endif  // STORAGE",
    runs: 5,
};

pub(super) const HEADER: Edit = Edit {
    work: "a real edit to that header",
    file: SLICE,
    old: "data_(\"\")",
    new: "data_(\"{n}\")",
    runs: 3,
};

pub(super) const BODY: Edit = Edit {
    work: "a function body edited",
    file: "db/db_impl.cc",
    old: "kNumNonTableCacheFiles = 10;",
    new: "kNumNonTableCacheFiles = 10 + {n};",
    runs: 9,
};

fn leveldb_pair<'a>(
    bench: &'a Bench<'a>,
    name: &str,
    tools: [Tool; 2],
    runs: u32,
) -> Result<Pair<'a>> {
    let home = target("bench").join(name);
    Project::Leveldb.copy_to(&home.join("src"))?;
    let mut builders = tools.map(|tool| Builder::new(bench, tool, &home));
    for builder in &mut builders {
        builder.cmake_options = LEVELDB_OPTIONS;
    }
    Ok(Pair {
        builders,
        program: Some("coding_test"),
        runs: bench.options.runs.unwrap_or(runs),
    })
}

/// Both tools build `db_test` alone, as somebody who works on that test would.
pub(super) fn leveldb_edit(bench: &Bench<'_>, edit: &Edit) -> Result<Row> {
    let mut pair = leveldb_pair(
        bench,
        "leveldb-edits",
        [Tool::Forge, Tool::NinjaCcache],
        edit.runs,
    )?;
    pair.program = None;
    pair.builders[0].forge_arguments = &["build", "db_test"];
    pair.builders[1].ninja_targets = &["db_test"];
    let pair = pair.settled()?;
    let path = pair.builders[0].sources().join(edit.file);
    let original = shell::read(&path)?;
    ensure!(
        original.matches(edit.old).count() == 1,
        "{} is not as expected",
        edit.file
    );
    let samples = pair.after(|| {
        let new = edit.new.replace("{n}", &fastrand::u16(..).to_string());
        shell::write(&path, original.replace(edit.old, &new))?;
        std::thread::sleep(SETTLE);
        Ok(())
    })?;
    Ok(Row {
        work: format!("LevelDB: {}", edit.work),
        against: "Ninja + ccache".into(),
        samples,
    })
}

pub(super) fn leveldb_from_nothing(bench: &Bench<'_>, tool: Tool, pch: bool) -> Result<Row> {
    let pair = leveldb_pair(bench, "leveldb", [tool, Tool::Ninja], 3)?;
    let mut work = "LevelDB with its tests, from nothing".to_owned();
    if pch {
        let manifest = pair.builders[0].sources().join("forge.toml");
        let text = shell::read(&manifest)?.replace("[defaults]\n", "[defaults]\npch = \"auto\"\n");
        shell::write(&manifest, text)?;
        work += ", `pch = \"auto\"`";
    } else if tool == Tool::ForgeInPlace {
        work = "LevelDB in place, from nothing".into();
    }
    Ok(Row {
        work,
        against: "CMake + Ninja".into(),
        samples: pair.each_from_nothing()?,
    })
}

pub(super) fn libevent_warm(bench: &Bench<'_>) -> Result<Row> {
    let home = target("bench/libevent");
    shell::remove(&home)?;
    shell::copy(&libevent_sources()?, &home.join("src"))?;
    let mut builders =
        [Tool::ForgeInPlace, Tool::NinjaCcache].map(|tool| Builder::new(bench, tool, &home));
    for builder in &mut builders {
        builder.cmake_options = LIBEVENT_OPTIONS;
    }
    let pair = Pair {
        builders,
        program: Some("bin/test-init"),
        runs: bench.options.runs.unwrap_or(3),
    }
    .settled()?;
    Ok(Row {
        work: "libevent in place, build folder deleted, cache warm".into(),
        against: "CMake + Ninja + ccache".into(),
        samples: pair.after(|| {
            pair.builders
                .iter()
                .try_for_each(Builder::drop_build_folder)
        })?,
    })
}
