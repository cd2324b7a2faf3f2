//! Random changes to a generated project. After each, the build must equal an uncached clean one
//! byte for byte, and a second build must do nothing. The clean builds are audited, so the run needs tracing.
//!
//! `DIFFERENTIAL_STEPS` and `DIFFERENTIAL_SEED` make a longer or another run.

mod audit;
mod in_place;
mod layout;
mod other_inputs;
mod undeclared;

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use forge_tests::{Project, can_build, eventually, has_tools};

const HEADERS: [&str; 4] = ["h0.h", "h1.h", "sub/h2.h", "sub/h3.h"];
/// Every header is always in the last of these, and may be shadowed in the others.
const PLACES: [&str; 5] = ["core", "dyn", "first", "second", "inc"];
const KINDS: [&str; 13] = [
    "edit", "revert", "add", "delete", "rename", "shadow", "touch", "backdate", "flag", "tamper",
    "kill", "drop", "vanish",
];
/// One incremental build in this many is audited. The others take the path that a user's builds take.
const AUDIT_INTERVAL: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Plain,
    Watched,
    /// With precompiled headers and unity builds, which come and go.
    Accelerated,
}

struct Walk {
    mode: Mode,
    project: Project,
    rng: Rng,
    /// The sources and headers that exist, each with the texts that it has had.
    files: BTreeMap<String, Vec<String>>,
}

impl Walk {
    fn new(seed: u64, cc: &str, mode: Mode) -> Self {
        let mut project = Project::new("--- main.c\nint main(void) { return 0; }\n--- data.txt\n1");
        project.env("CC", cc);
        if mode != Mode::Accelerated {
            other_inputs::set_up(&mut project);
            undeclared::set_up(&mut project);
        }
        let mut walk = Self {
            mode,
            project,
            rng: Rng::with_seed(seed),
            files: BTreeMap::new(),
        };
        let headers = HEADERS.map(|name| format!("inc/{name}"));
        for path in
            headers
                .iter()
                .map(String::as_str)
                .chain(["core/keep.c", "dyn/keep.c", "app/keep.c"])
        {
            walk.rewrite(path);
        }
        walk.set_flags();
        walk
    }

    fn pick<'a>(&mut self, items: &[&'a str]) -> &'a str {
        items[self.rng.usize(..items.len())]
    }

    fn any_file(&mut self, removable: bool) -> Option<String> {
        let fits =
            |path: &&String| !removable || !path.starts_with("inc/") && !path.ends_with("keep.c");
        self.rng
            .choice(self.files.keys().filter(fits).cloned().collect::<Vec<_>>())
    }

    /// Few values, so that earlier states come round again and the cache is used.
    fn text_for(&mut self, path: &str) -> String {
        let (value, header) = (self.rng.u8(..3), self.pick(&HEADERS));
        let include = if self.rng.bool() {
            format!("\"{header}\"")
        } else {
            format!("<{header}>")
        };
        if let Some(number) = HEADERS.iter().position(|name| path.ends_with(name)) {
            return format!(
                "#ifndef H{number}\n#define H{number} {value}\n#include {include}\n#endif\n"
            );
        }
        let sum: String = (0..HEADERS.len())
            .map(|n| format!("#ifdef H{n}\n  H{n},\n#endif\n"))
            .collect();
        let extra = "#if __has_include(<first/h0.h>) || __has_include(\"h1.h\")\n  7,\n#endif\n";
        if self.mode == Mode::Accelerated {
            let start = self.pick(&["", "", "", "#include <limits.h>\n", "#undef NDEBUG\n"]);
            let name = "#define JOIN(a, b) a##b\n#define NAME(n) JOIN(v, n)\n__attribute__((used)) static int NAME(__COUNTER__)";
            return format!(
                "{start}#include <stddef.h>\n#include {include}\n#include \"made.h\"\n{name}[] = {{\n{sum}{extra}  MADE + FLAG + {value} }};\n"
            );
        }
        let name = path.replace(['/', '.'], "_");
        format!(
            "#include {include}\n#include \"made.h\"\n__attribute__((weak)) int {name}_{}[] = {{\n{sum}{extra}  MADE + FLAG + {value} }};\n",
            self.rng.u8(..2)
        )
    }

    fn put(&mut self, path: &str, text: String) {
        self.project.put(path, &text);
        self.files.entry(path.into()).or_default().push(text);
    }

    fn rewrite(&mut self, path: &str) {
        let text = self.text_for(path);
        self.put(path, text);
    }

    fn set_flags(&mut self) {
        let (value, level) = (self.rng.u8(..2), self.pick(&["-O0", "-O0", "-O1"]));
        let (kind, order) = (
            self.pick(&["static", "shared"]),
            self.pick(&["\"first\", \"second\"", "\"second\", \"first\""]),
        );
        let faster = match self.mode {
            Mode::Accelerated => {
                format!(
                    "pch = \"{}\"\nunity = {}\n",
                    self.pick(&["auto", "auto", "inc/h0.h"]),
                    self.rng.bool()
                )
            }
            _ => String::new(),
        };
        let manifest = format!(
            "[project]\nname = \"walk\"\n[defaults]\n{faster}defines = \"FLAG={value}\"\ninclude-dirs = [{order}, \"inc\", \".\"]\ndeps = \"made\"
[generate.made]\ncommand = [\"sed\", \"s/^/#define MADE /\", \"data.txt\"]\nstdout = \"made.h\"
[lib.core]\nkind = \"{kind}\"\nsources = \"core/*.c\"\nflags = \"{level}\"
[lib.dyn]\nkind = \"shared\"\nsources = \"dyn/*.c\"\ndeps = \"core\"
[bin.app]\nsources = [\"main.c\", \"app/*.c\"]\ndeps = [\"dyn\", \"core\"]
[bin.twin]\nsources = [\"main.c\", \"app/keep.c\"]\n"
        );
        let more = if self.mode == Mode::Accelerated {
            String::new()
        } else {
            other_inputs::manifest(&mut self.rng) + &undeclared::manifest()
        };
        self.project.put("forge.toml", &(manifest + &more));
    }

    fn new_source(&mut self) -> String {
        format!(
            "{}/s{}.c",
            self.pick(&["core", "dyn", "app"]),
            self.rng.u8(..2)
        )
    }

    fn change(&mut self, kind: &str) {
        let (project, file, spare) = (
            self.project.clone(),
            self.any_file(false).unwrap(),
            self.any_file(true),
        );
        match (kind, spare) {
            ("edit", _) if self.rng.u8(..6) == 0 => {
                project.put("data.txt", &format!("{}\n", self.rng.u8(..3)))
            }
            ("revert", _) => {
                let text = self.rng.choice(self.files[&file].clone()).unwrap();
                self.put(&file, text);
            }
            ("add", _) => {
                let path = self.new_source();
                self.rewrite(&path);
            }
            ("delete", Some(path)) => {
                project.sh(&format!(
                    "rm {path}; rmdir -p $(dirname {path}) 2>/dev/null || true"
                ));
                self.files.remove(&path);
            }
            ("rename", Some(path)) => {
                let name = HEADERS.iter().find(|name| path.ends_with(*name));
                let to = name.map_or(format!("{}r.c", path.trim_end_matches(".c")), |name| {
                    format!("{}/{name}", self.pick(&PLACES[..4]))
                });
                let texts = self.files.remove(&path).unwrap();
                project.sh(&format!(
                    "mkdir -p $(dirname {to}); test {path} = {to} || mv {path} {to}"
                ));
                self.files.insert(to, texts);
            }
            ("shadow", _) => {
                let path = format!("{}/{}", self.pick(&PLACES[..4]), self.pick(&HEADERS));
                self.rewrite(&path);
            }
            ("touch", _) => {
                _ = project.sh("find . -type f ! -path './build/.forge/*' -exec touch {} +")
            }
            ("backdate", _) => {
                project.sh(&format!("touch -r {file} ../time"));
                self.rewrite(&file);
                project.sh(&format!("touch -r ../time {file}"));
            }
            ("flag", _) => self.set_flags(),
            ("tamper", _) => {
                let outputs = project
                    .outputs()
                    .into_keys()
                    .filter(|path| !path.to_string_lossy().contains("/."));
                let output = self.rng.choice(outputs.collect::<Vec<_>>()).unwrap();
                let how = self.pick(&[
                    "rm $f",
                    "echo x >>$f",
                    "chmod u-x $f",
                    "printf x | dd of=$f conv=notrunc status=none",
                ]);
                let how = if project.root.join("build").join(&output).is_symlink() {
                    "rm $f"
                } else {
                    how
                };
                project.sh(&format!("set -f; f='build/{}'; {how}", output.display()));
            }
            ("kill", _) => {
                self.rewrite(&file);
                let build = project.start("build");
                std::thread::sleep(Duration::from_millis(self.rng.u64(..120)));
                drop(build);
            }
            ("vanish", Some(path)) => {
                self.rewrite(&path);
                let build = project.start("build");
                std::thread::sleep(Duration::from_millis(self.rng.u64(..80)));
                project.sh(&format!("rm {path}"));
                self.files.remove(&path);
                build.wait();
            }
            (kind, _) if other_inputs::KINDS.contains(&kind) => {
                other_inputs::change(&project, &mut self.rng, kind)
            }
            (kind, _) if undeclared::kinds().contains(&kind) => {
                undeclared::change(&project, &mut self.rng, kind)
            }
            ("drop", _) => _ = project.sh("rm -r build"),
            _ => self.rewrite(&file),
        }
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn walk_with(cc: &str, seed: u64, steps: u64, mode: Mode) {
    if !forge_tests::can_trace() {
        return;
    }
    let is_watched = mode == Mode::Watched;
    if !can_build(cc) || !has_tools(&["pkg-config", "cmake", "python3", "flock"]) {
        return;
    }
    let mut walk = Walk::new(seed, cc, mode);
    let project = walk.project.clone();
    let mut watcher = None;
    if is_watched {
        watcher
            .insert(project.start("watch"))
            .await_text("Watching", 1);
    }
    project.build("");
    let mut kinds = KINDS.to_vec();
    if mode != Mode::Accelerated {
        // These come first, so that a short run has them. The other inputs are listed twice, because each of their
        // kinds stands for many changes.
        kinds.splice(0..0, other_inputs::KINDS);
        kinds.splice(0..0, undeclared::kinds());
        kinds.extend(other_inputs::KINDS);
    }
    for step in 0..steps as usize {
        let kind = kinds[if step < kinds.len() {
            step
        } else {
            walk.rng.usize(..kinds.len())
        }];
        println!("step {step} of seed {seed}: {kind}");
        walk.change(kind);
        if let Some(watcher) = &watcher {
            undeclared::await_output(&project, kind);
            // The build folder is not watched, so damage there shows at the next edit. This one also
            // tells when the watcher has caught up.
            project.put(
                "main.c",
                &format!("int main(void) {{ return 0; }}\nchar mark[] = \"step {step}.\";\n"),
            );
            let mark = format!("step {step}.");
            let is_built = |name| {
                std::fs::read(project.root.join(name))
                    .is_ok_and(|bytes| bytes.windows(mark.len()).any(|w| w == mark.as_bytes()))
            };
            eventually("the watcher rested", || {
                is_built("build/debug/bin/app") && watcher.said().stderr.ends_with("ends it\n")
            });
        } else if (step + 1).is_multiple_of(AUDIT_INTERVAL) {
            audit::build(&project, "");
        } else {
            project.build("");
        }
        // gcc's precompiled header differs at each compile, and an `ar` that is killed leaves its draft.
        let is_excused =
            |name: &str| name == "pch.h.gch" || name.len() == 8 && name.starts_with("st");
        let mut different = audit::differences_from_clean(&project);
        different.retain(|path| !is_excused(&path.file_name().unwrap().to_string_lossy()));
        assert!(different.is_empty(), "{different:?}");
        // Another build would have the watcher load its state anew, which is rare in use.
        project.build(if is_watched { "-n" } else { "" }).idle();
    }
}

#[test]
fn gcc_builds_equal_clean_ones() {
    walk_with(
        "gcc",
        setting("DIFFERENTIAL_SEED", 1),
        setting("DIFFERENTIAL_STEPS", 40),
        Mode::Plain,
    );
}

#[test]
fn clang_builds_equal_clean_ones() {
    walk_with(
        "clang",
        setting("DIFFERENTIAL_SEED", 1) + 1,
        setting("DIFFERENTIAL_STEPS", 120) / 5,
        Mode::Plain,
    );
}

#[test]
fn watched_builds_equal_clean_ones() {
    walk_with(
        "gcc",
        setting("DIFFERENTIAL_SEED", 1) + 2,
        setting("DIFFERENTIAL_STEPS", 120) / 4,
        Mode::Watched,
    );
}

#[test]
fn accelerated_builds_equal_clean_ones() {
    for (cc, seed) in [("gcc", 3), ("clang", 4)] {
        walk_with(
            cc,
            setting("DIFFERENTIAL_SEED", 1) + seed,
            setting("DIFFERENTIAL_STEPS", 80) / 5,
            Mode::Accelerated,
        );
    }
}
