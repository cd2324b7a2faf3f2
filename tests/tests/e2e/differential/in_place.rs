//! Random changes to a CMake project that is built in place. After each, the build must equal an uncached clean one.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use forge_tests::{Project, can_trace, has_tools};

use super::{HEADERS, PLACES, setting};

const KINDS: [&str; 16] = [
    "source", "header", "source", "header", "add", "delete", "shadow", "unshadow", "lists", "data",
    "touch", "backdate", "tamper", "kill", "drop", "option",
];

/// The files that the project's commands make. CMake's own files hold the checkout's path, and are not compared.
const BUILT: &str = "cd build/debug; find . -type f \\( -name '*.o' -o -name 'lib*' -o -name '*.h' -o -name 'app*' -o -name twin \\) ! -path './CMakeFiles/[0-9]*' ! -path './.*'";

struct Walk {
    project: Project,
    rng: Rng,
    /// The `-D` of the next builds.
    option: String,
}

impl Walk {
    fn pick<'a>(&mut self, items: &[&'a str]) -> &'a str {
        items[self.rng.usize(..items.len())]
    }

    fn write_header(&mut self, place: &str, number: usize) {
        let (value, other) = (self.rng.u8(..3), self.pick(&HEADERS));
        let text =
            format!("#ifndef H{number}\n#define H{number} {value}\n#include \"{other}\"\n#endif\n");
        self.project
            .put(&format!("{place}/{}", HEADERS[number]), &text);
    }

    fn write_source(&mut self, path: &str) {
        let (value, header, name) = (
            self.rng.u8(..3),
            self.pick(&HEADERS),
            path.replace(['/', '.'], "_"),
        );
        let values: String = (0..HEADERS.len())
            .map(|n| format!("#ifdef H{n}\n  H{n},\n#endif\n"))
            .collect();
        let optional =
            "#if __has_include(\"configured.h\")\n#include \"configured.h\"\n  ,\n#endif\n";
        let text = format!(
            "#include \"{header}\"\n#include \"made.h\"\nint {name}[] = {{\n{values}{optional}  MADE, FLAG, READ, {value} }};\n"
        );
        self.project.put(path, &text);
    }

    fn write_lists(&mut self) {
        let (kind, order) = (
            self.pick(&["STATIC", "SHARED"]),
            self.pick(&["first second", "second first"]),
        );
        let (level, default) = (self.pick(&["-O0", "-O1"]), self.rng.u8(..2));
        let configured = self.pick(&["", "configure_file(configured.in configured.h)"]);
        let twin = self.pick(&[
            "",
            "add_executable(twin main.c app/keep.c)\nadd_dependencies(twin made)",
        ]);
        let post_build = self.pick(&["", "COMMAND strip app"]);
        let text = format!(
            "cmake_minimum_required(VERSION 3.21)\nproject(walk C)
set(CMAKE_BUILD_RPATH_USE_ORIGIN ON)\nset(CMAKE_POSITION_INDEPENDENT_CODE ON)\nset(FLAG {default} CACHE STRING \"\")
execute_process(COMMAND cat ${{CMAKE_SOURCE_DIR}}/read.txt OUTPUT_VARIABLE read)
add_compile_definitions(FLAG=${{FLAG}} READ=${{read}})\ninclude_directories({order} inc ${{CMAKE_BINARY_DIR}})\n{configured}
add_custom_command(OUTPUT made.h COMMAND sh ${{CMAKE_SOURCE_DIR}}/make.sh ${{CMAKE_SOURCE_DIR}})\nadd_custom_target(made DEPENDS made.h)
foreach(folder core dyn app)\n  file(GLOB ${{folder}} ${{folder}}/*.c)\nendforeach()
add_library(core {kind} ${{core}})\ntarget_compile_options(core PRIVATE {level})\nadd_dependencies(core made)
add_library(dyn SHARED ${{dyn}})\ntarget_link_libraries(dyn core)
add_executable(app main.c ${{app}})\ntarget_link_libraries(app dyn core)
add_custom_command(TARGET app POST_BUILD {post_build} COMMAND cp app app.copy)\n{twin}\n"
        );
        self.project.put("CMakeLists.txt", &text);
    }

    fn change(&mut self, kind: &str) {
        let project = self.project.clone();
        let (folder, place, header) = (
            self.pick(&["core", "dyn", "app"]),
            self.pick(&PLACES[..4]),
            self.rng.usize(..HEADERS.len()),
        );
        let (kept, spare) = (
            format!("{folder}/keep.c"),
            format!("{folder}/s{}.c", self.rng.u8(..2)),
        );
        match kind {
            "source" => self.write_source(&kept),
            "header" => self.write_header("inc", header),
            "add" => self.write_source(&spare),
            "delete" => _ = project.sh(&format!("rm -f {spare}")),
            "shadow" => self.write_header(place, header),
            "unshadow" => _ = project.sh(&format!("rm -f {place}/*.h {place}/sub/*.h")),
            "lists" => self.write_lists(),
            "data" => project.put(
                self.pick(&["data.txt", "read.txt", "configured.in"]),
                &self.rng.u8(1..4).to_string(),
            ),
            "option" => self.option = self.pick(&["", "", "-D FLAG=5"]).into(),
            "touch" => _ = project.sh("find . -type f ! -path '*/.forge/*' -exec touch {} +"),
            "backdate" => {
                project.sh(&format!("touch -r {kept} ../time"));
                self.write_source(&kept);
                project.sh(&format!("touch -r ../time {kept}"));
            }
            "tamper" => {
                // Only a declared output is forge's to repair.
                let declared = self
                    .built(&project)
                    .into_keys()
                    .filter(|path| !["./app.copy", "./configured.h"].contains(&&**path));
                let path = self.rng.choice(declared.collect::<Vec<_>>()).unwrap();
                project.sh(&format!(
                    "cd build/debug; {} {path}",
                    self.pick(&["rm", "echo x >>"])
                ));
            }
            "kill" => {
                self.write_source(&spare);
                let build = project.start("build");
                std::thread::sleep(Duration::from_millis(self.rng.u64(..500)));
                drop(build);
            }
            "drop" => _ = project.sh("rm -r build"),
            _ => unreachable!("{kind}"),
        }
    }

    /// The checksum of each built file.
    fn built(&self, project: &Project) -> BTreeMap<String, String> {
        let sums = project.sh(&format!("{BUILT} -exec sha256sum {{}} +"));
        sums.lines()
            .map(|line| line.split_once("  ").unwrap())
            .map(|(sum, path)| (path.into(), sum.into()))
            .collect()
    }
}

#[test]
fn cmake_builds_in_place_equal_clean_ones() {
    if !can_trace() || !has_tools(&["cmake"]) {
        return;
    }
    let seed = setting("DIFFERENTIAL_SEED", 1);
    let project = Project::bare(
        "--- main.c\nint main(void) { return 0; }\n--- make.sh\necho \"#define MADE $(cat $1/data.txt)\" > made.h",
    );
    project.sh("for name in data.txt read.txt configured.in; do printf 1 > $name; done");
    let mut walk = Walk {
        project: project.clone(),
        rng: Rng::with_seed(seed),
        option: String::new(),
    };
    for number in 0..HEADERS.len() {
        walk.write_header("inc", number);
    }
    for path in ["core/keep.c", "dyn/keep.c", "app/keep.c"] {
        walk.write_source(path);
    }
    walk.write_lists();
    project.build("");
    for step in 0..setting("DIFFERENTIAL_STEPS", 16) as usize {
        let kind = KINDS
            .get(step)
            .copied()
            .unwrap_or_else(|| walk.pick(&KINDS));
        println!("step {step} of seed {seed}: {kind}");
        walk.change(kind);
        let run = project.build(&walk.option);
        let clean = project.checkout("clean");
        clean.build(&format!("--no-cache {}", walk.option));
        assert_eq!(walk.built(&project), walk.built(&clean), "\n{}", run.stdout);
        assert!(
            !project
                .build(&walk.option)
                .idle()
                .stderr
                .contains("Configuring")
        );
    }
}
