//! Random graphs with random edits must give the same files under forge and under Ninja.
//!
//! `NINJA_GRAPHS` and `DIFFERENTIAL_SEED` make a longer or another run, and `NINJA` names the Ninja to compare with.

use std::collections::BTreeMap;

use fastrand::Rng;
use forge_tests::{Project, Run, has_tools};

const SOURCES: usize = 5;
const EDITS: usize = 8;

const RULES: &str = "pool two
  depth = 2
rule join
  command = for o in $out $more; do (echo $o $salt; cat $in $implicit) | cksum > $$o; done
rule restat
  command = cat $in $implicit | head -c 1 > $first.new; for o in $out $more; do cmp -s $first.new $$o || cp $first.new $$o; done; rm $first.new
  restat = 1
rule listed
  command = for o in $out $more; do cat $$(cat $first.rsp) $implicit | cksum > $$o; done
  rspfile = $first.rsp
  rspfile_content = $in
rule found
  command = for o in $out $more; do cat $in $implicit $hidden | cksum > $$o; done; echo $first: $hidden > $first.d
  depfile = $first.d
";

struct Graph {
    rng: Rng,
    /// The text of each edge. Edge `n` makes `out/n`, and uses only sources and earlier edges.
    edges: Vec<String>,
    is_phony: Vec<bool>,
}

impl Graph {
    fn new(mut rng: Rng) -> Self {
        let is_phony: Vec<bool> = (0..rng.usize(3..14)).map(|_| rng.u8(..6) == 0).collect();
        let mut graph = Self {
            rng,
            edges: Vec::new(),
            is_phony,
        };
        graph.edges = (0..graph.is_phony.len())
            .map(|index| graph.edge(index))
            .collect();
        graph
    }

    /// Up to `most` sources, and outputs of the edges before `index`.
    fn inputs(&mut self, index: usize, most: usize, may_be_phony: bool) -> String {
        let mut paths = Vec::new();
        for _ in 0..self.rng.usize(..=most) {
            paths.push(
                match self
                    .rng
                    .usize(..SOURCES + 2 * index)
                    .checked_sub(SOURCES)
                    .map(|n| n / 2)
                {
                    Some(edge) if may_be_phony || !self.is_phony[edge] => format!("out/{edge}"),
                    _ => format!("s{}", self.rng.usize(..SOURCES)),
                },
            );
        }
        paths.join(" ")
    }

    fn edge(&mut self, index: usize) -> String {
        let source = format!("s{}", self.rng.usize(..SOURCES));
        if self.is_phony[index] {
            return format!(
                "build out/{index}: phony {source} {}\n",
                self.inputs(index, 3, true)
            );
        }
        let rule = self
            .rng
            .choice(["join", "join", "restat", "listed", "found"])
            .unwrap();
        let (explicit, implicit) = (self.inputs(index, 2, false), self.inputs(index, 1, false));
        let (aliases, order) = (self.inputs(index, 1, true), self.inputs(index, 2, true));
        let more = if index % 3 == 1 {
            format!("out/{index}.side")
        } else {
            String::new()
        };
        let check = self.inputs(
            self.is_phony.len(),
            usize::from(index.is_multiple_of(4)),
            false,
        );
        let mut text = format!(
            "build out/{index} | {more}: {rule} {source} {explicit} | {implicit} {aliases} || {order} |@ {check}\n"
        );
        let (salt, hidden) = (self.rng.u8(..2), self.rng.usize(..SOURCES));
        text += &format!(
            "  first = out/{index}\n  more = {more}\n  implicit = {implicit}\n  salt = {salt}\n  hidden = s{hidden}\n"
        );
        if rule == "found" && self.rng.bool() {
            text += "  deps = gcc\n";
        }
        if self.rng.u8(..4) == 0 {
            text += "  pool = two\n";
        }
        text
    }

    /// Returns a shell script that makes a random change in either folder.
    fn change(&mut self) -> String {
        let (source, edge) = (
            self.rng.usize(..SOURCES),
            self.rng.usize(..self.edges.len()),
        );
        match self.rng.u8(..6) {
            0 => format!("touch s{source}"),
            1 => format!("rm -f out/{edge}"),
            2 => format!("rm -f out/{edge}.side"),
            3 => {
                self.edges[edge] = self.edge(edge);
                "true".into()
            }
            _ => format!("echo {}{} > s{source}", self.rng.u8(..2), self.rng.u8(..2)),
        }
    }

    fn goals(&mut self) -> String {
        let count = self.rng.usize(..3);
        (0..count)
            .map(|_| format!(" out/{}", self.rng.usize(..self.edges.len())))
            .collect()
    }
}

/// Every output's content. A depfile is left out, since a cache hit does not bring it back.
fn outputs(project: &Project) -> BTreeMap<String, String> {
    let entries = project.root.join("out").read_dir().into_iter().flatten();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names
        .filter(|name| !name.ends_with(".d"))
        .map(|name| (name.clone(), project.read(&format!("out/{name}"))))
        .collect()
}

#[test]
fn random_graphs_give_the_same_files_as_under_ninja() {
    let ninja = std::env::var("NINJA").unwrap_or("ninja".into());
    if !has_tools(&[&ninja]) {
        return;
    }
    let setting =
        |name, default: u64| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    for number in 0..setting("NINJA_GRAPHS", 6) {
        let seed = setting("DIFFERENTIAL_SEED", 1) << 32 | number;
        let mut graph = Graph::new(Rng::with_seed(seed));
        let (ours, theirs) = (Project::bare(""), Project::bare(""));
        let mut change = format!("for n in $(seq 0 {}); do echo $n > s$n; done", SOURCES - 1);
        for step in 0..=EDITS {
            let (text, goals) = (format!("{RULES}{}", graph.edges.concat()), graph.goals());
            for project in [&ours, &theirs] {
                project.put("build.ninja", &text);
                // Ninja compares times, so the change must fall on a later tick of the clock than its last build.
                project.sh(&format!("sleep 0.01; {change}; sleep 0.01"));
            }
            let expected = Run::of(theirs.command(&ninja).args(goals.split_whitespace())).ok();
            let run = ours.forge(&format!("ninja -j3 {goals}")).ok();
            let context = format!(
                "graph {number}, step {step}: {change}; goals{goals}\n{text}\n{}\n{}",
                expected.stdout, run.stdout
            );
            assert_eq!(outputs(&ours), outputs(&theirs), "{context}");
            assert_eq!(
                ours.forge(&format!("ninja {goals}")).stdout,
                "ninja: no work to do.\n",
                "{context}"
            );
            change = graph.change();
        }
    }
}
