//! Gathers how often each line of the project's own sources has run.

mod gcov;
pub(crate) mod page;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use forge_base::{FilePath, Problem};
use forge_scheduler::BuildQuery;
use rayon::prelude::*;

use crate::analysis::SourceCompile;
use crate::project::Project;
use gcov::Gcov;

/// How often each line that has code has run, by its number.
pub(crate) type LineCounts = BTreeMap<u32, u64>;

/// An instrumented object: the notes that its compiler has left, and the tool that reads them.
pub(crate) struct Instrumented {
    notes: FilePath,
    gcov: Gcov,
}

impl Instrumented {
    /// The objects of the project's own targets among those that the goals of `query` need.
    pub(crate) fn needed_by(
        query: &BuildQuery<'_>,
        project: &Project,
    ) -> Result<Vec<Self>, Problem> {
        let (mut objects, mut tools) = (Vec::new(), BTreeMap::new());
        for index in query.needed(&query.goals()) {
            let action = query.action(index);
            let notes = FilePath::new(action.id().with_extension("gcno"));
            let Some(compile) = SourceCompile::all_of(action).into_iter().next() else {
                continue;
            };
            if !compile.is_of_own_target(project) || !notes.is_file() {
                continue;
            }
            let mut compiler = compile.words(project);
            compiler.truncate(
                compiler
                    .iter()
                    .take_while(|word| !word.as_encoded_bytes().starts_with(b"-"))
                    .count(),
            );
            if !tools.contains_key(&compiler) {
                tools.insert(
                    compiler.clone(),
                    Gcov::for_compiler(&compiler, &notes, &project.root)?,
                );
            }
            objects.push(Self {
                notes,
                gcov: tools[&compiler].clone(),
            });
        }
        Ok(objects)
    }

    /// The file to which each run of its code adds.
    pub(crate) fn counts(&self) -> FilePath {
        FilePath::new(self.notes.with_extension("gcda"))
    }
}

/// The counts of each file, by its path from the top folder of the sources.
#[derive(Default)]
pub(crate) struct Coverage(BTreeMap<PathBuf, LineCounts>);

/// How many of some lines have run.
#[derive(Clone, Copy, Default)]
struct Share {
    run: usize,
    lines: usize,
}

impl Share {
    fn of(counts: &LineCounts) -> Self {
        Self {
            run: counts.values().filter(|&&count| count > 0).count(),
            lines: counts.len(),
        }
    }

    /// It is rounded down, so that only full coverage reads as 100.
    fn percent(self) -> String {
        let tenths = (self.run * 1000).checked_div(self.lines).unwrap_or(0);
        format!("{}.{}%", tenths / 10, tenths % 10)
    }
}

impl Coverage {
    /// Files at or below one of `excluded`, which are real paths, are left out.
    pub(crate) fn read(
        objects: &[Instrumented],
        project: &Project,
        excluded: &[PathBuf],
    ) -> Result<Self, Problem> {
        let mut objects: Vec<&Instrumented> = objects.iter().collect();
        objects.sort_by_key(|object| &object.notes);
        objects.dedup_by_key(|object| &object.notes);
        let read = |object: &&Instrumented| {
            let mut own = Vec::new();
            for (path, counts) in object.gcov.read(&object.notes)? {
                let real = project.real(&path);
                if project.is_own_file(&path)
                    && real.is_file()
                    && !counts.is_empty()
                    && !excluded.iter().any(|folder| real.starts_with(folder))
                {
                    own.push((
                        FilePath::from_root(project.sources(), real).to_path_buf(),
                        counts,
                    ));
                }
            }
            Ok(own)
        };
        let files: Vec<_> = objects
            .par_iter()
            .map(read)
            .collect::<Result<_, Problem>>()?;
        let mut coverage = Self::default();
        for (path, counts) in files.into_iter().flatten() {
            let known = coverage.0.entry(path).or_default();
            for (line, count) in counts {
                let sum = known.entry(line).or_default();
                *sum = sum.saturating_add(count);
            }
        }
        Ok(coverage)
    }

    fn total(&self) -> Share {
        let mut total = Share::default();
        for share in self.0.values().map(Share::of) {
            total.run += share.run;
            total.lines += share.lines;
        }
        total
    }

    pub(crate) fn table(&self) -> String {
        let mut rows = Vec::new();
        for (path, counts) in &self.0 {
            rows.push((path.display().to_string(), Share::of(counts)));
        }
        rows.push(("Total".into(), self.total()));
        let widths = rows.iter().map(|(name, _)| name.chars().count());
        let width = widths.max().unwrap_or(0);
        let mut text = format!(
            "{:width$}  {:>7}  {:>7}  {:>7}\n",
            "File", "Lines", "Missed", "Covered"
        );
        for (name, share) in rows {
            let (lines, missed, percent) = (share.lines, share.lines - share.run, share.percent());
            _ = writeln!(text, "{name:width$}  {lines:>7}  {missed:>7}  {percent:>7}");
        }
        text
    }

    /// One line for each file.
    pub(crate) fn json(&self) -> String {
        let mut text = String::new();
        for (path, counts) in &self.0 {
            let Share { run, lines } = Share::of(counts);
            let file = path.display().to_string();
            let message = serde_json::json!({"type": "coverage", "file": file, "lines": lines, "covered": run});
            _ = writeln!(text, "{message}");
        }
        text
    }

    /// The tracefile of LCOV. It names each file in full, as `genhtml` and coverage services expect.
    pub(crate) fn lcov(&self, sources: &Path) -> String {
        let mut text = String::new();
        for (path, counts) in &self.0 {
            _ = writeln!(text, "TN:\nSF:{}", sources.join(path).display());
            for (line, count) in counts {
                _ = writeln!(text, "DA:{line},{count}");
            }
            let Share { run, lines } = Share::of(counts);
            _ = writeln!(text, "LF:{lines}\nLH:{run}\nend_of_record");
        }
        text
    }
}
