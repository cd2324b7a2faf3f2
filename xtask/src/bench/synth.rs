//! Generates a layered C project of any size, described for both forge and CMake, and changes it.
//!
//! Libraries of 100 sources sit in five layers. Each has one public and two private dependencies in
//! the layer below, one header for each source, and a manifest of its own. `app` links them all and
//! prints a checksum that depends on every source, so a missed rebuild shows in its output.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use fastrand::Rng;

use crate::shell::{self, target, write};

const PER_LIBRARY: usize = 100;
const LAYERS: usize = 5;
/// Written last, so that an interrupted or older tree is made again. Rename it when the layout changes.
const FINISHED: &str = "layout-1";

#[derive(Clone, Copy)]
pub(super) enum Linkage {
    Static,
    Shared,
}

impl Linkage {
    fn name(self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::Shared => "shared",
        }
    }
}

pub(super) struct Tree {
    /// The project is in its `src`.
    pub(super) home: PathBuf,
    pub(super) sources: usize,
}

impl Tree {
    /// The tree of about `sources` sources for the compiler `cc`, generated unless it is there.
    pub(super) fn new(cc: &str, sources: usize, linkage: Linkage) -> Result<Self> {
        let libraries = LAYERS.max(sources / PER_LIBRARY);
        let sources = libraries * PER_LIBRARY;
        let home = target("bench").join(format!(
            "{}-{sources}-{}",
            linkage.name(),
            cc.replace('/', "_")
        ));
        if !home.join(FINISHED).exists() {
            shell::remove(&home)?;
            generate(&home.join("src"), libraries, linkage)?;
            write(&home.join(FINISHED), "")?;
        }
        Ok(Self { home, sources })
    }

    /// Gives the function of one source a body that no cache has seen. Returns the file and its old text.
    pub(super) fn edit(&self, index: usize) -> Result<(PathBuf, String)> {
        let path = self.home.join(format!(
            "src/libs/{}/src/s{}.c",
            name(index / PER_LIBRARY),
            index % PER_LIBRARY
        ));
        let text = shell::read(&path)?;
        let parts = text
            .split_once(" * ")
            .and_then(|(head, rest)| Some((head, rest.split_once("u + ")?.1)));
        let (head, tail) =
            parts.with_context(|| format!("{} is not as it was generated", path.display()))?;
        // An odd factor loses no bit of the checksum.
        write(
            &path,
            format!("{head} * {}u + {tail}", fastrand::u32(..) | 1),
        )?;
        Ok((path, text))
    }

    /// Has forge use the fastest linker, or the compiler's own.
    pub(super) fn choose_linker(&self, is_auto: bool) -> Result<()> {
        const TABLE: &str = "\n[profile.debug]\nlinker = \"auto\"\n";
        let path = self.home.join("src/forge.toml");
        let text = shell::read(&path)?.replace(TABLE, "");
        write(&path, text + if is_auto { TABLE } else { "" })
    }

    pub(super) fn touch(&self) -> Result<()> {
        let (root, now) = (self.home.join("src"), SystemTime::now());
        for path in shell::files(&root, &[root.join("build")])? {
            let touched = File::open(&path).and_then(|file| file.set_modified(now));
            touched.with_context(|| format!("cannot touch {}", path.display()))?;
        }
        Ok(())
    }
}

fn name(library: usize) -> String {
    format!("l{library:04}")
}

struct Library<'a> {
    home: PathBuf,
    name: &'a str,
    public: &'a [String],
    private: &'a [String],
}

fn generate(root: &Path, libraries: usize, linkage: Linkage) -> Result<()> {
    let mut rng = Rng::with_seed(7);
    let names: Vec<_> = (0..libraries).map(name).collect();
    let width = libraries / LAYERS;
    for (index, name) in names.iter().enumerate() {
        let layer = (index / width).min(LAYERS - 1);
        let mut deps = names[layer.saturating_sub(1) * width..layer * width].to_vec();
        rng.shuffle(&mut deps);
        deps.truncate(3);
        let (public, private) = deps.split_at(deps.len().min(1));
        let library = Library {
            home: root.join("libs").join(name),
            name,
            public,
            private,
        };
        for unit in 0..PER_LIBRARY {
            library.write_unit(unit, &mut rng)?;
        }
        library.write_manifests(linkage)?;
    }

    let each = |line: &dyn Fn(&String) -> String| names.iter().map(line).collect::<String>();
    let last = PER_LIBRARY - 1;
    let declarations = each(&|name| format!("uint32_t {name}_f{last}(uint32_t x);\n"));
    let calls = each(&|name| format!("  x = {name}_f{last}(x);\n"));
    let body =
        format!("int main(void) {{\n  uint32_t x = 1;\n{calls}  printf(\"%u\\n\", x);\n}}\n");
    write(
        &root.join("main.c"),
        format!("#include <stdint.h>\n#include <stdio.h>\n{declarations}{body}"),
    )?;
    let project = "[project]\nname = \"synth\"\nsubdirs = [\"libs/*\"]\n";
    write(
        &root.join("forge.toml"),
        format!("{project}\n[bin.app]\nsources = [\"main.c\"]\ndeps = {names:?}\n"),
    )?;
    let folders = each(&|name| format!("add_subdirectory(libs/{name})\n"));
    let app = format!(
        "add_executable(app main.c)\ntarget_link_libraries(app PRIVATE {})\n",
        names.join(" ")
    );
    write(
        &root.join("CMakeLists.txt"),
        format!("cmake_minimum_required(VERSION 3.20)\nproject(synth C)\n{folders}{app}"),
    )
}

impl Library<'_> {
    /// One header, and the source that goes with it.
    fn write_unit(&self, unit: usize, rng: &mut Rng) -> Result<()> {
        let name = self.name;
        let includes = |headers: &[(&str, usize)]| -> String {
            headers
                .iter()
                .map(|(library, unit)| format!("#include \"{library}/h{unit}.h\"\n"))
                .collect()
        };
        let constant =
            |&(library, unit): &(&str, usize)| format!("{}_K{unit}", library.to_uppercase());
        let function = |unit| format!("uint32_t {name}_f{unit}(uint32_t x)");

        let mut above = Vec::from_iter((unit > 0).then_some((name, unit / 2)));
        if unit.is_multiple_of(8) {
            above.extend(
                self.public
                    .iter()
                    .map(|library| (library.as_str(), rng.usize(..PER_LIBRARY))),
            );
        }
        let define = format!("#define {} {}u", constant(&(name, unit)), rng.u32(1..1000));
        let header = format!(
            "#pragma once\n#include <stdint.h>\n{}{define}\n{};\n",
            includes(&above),
            function(unit)
        );
        write(&self.home.join(format!("include/{name}/h{unit}.h")), header)?;

        let others = [name, name]
            .into_iter()
            .chain(self.public.iter().chain(self.private).map(String::as_str));
        let mut used = vec![(name, unit)];
        used.extend(others.map(|library| (library, rng.usize(..PER_LIBRARY))));
        let total = used.iter().map(constant).collect::<Vec<_>>().join(" + ");
        let (declared, inner) = match unit.checked_sub(1) {
            Some(previous) => (
                format!("{};\n", function(previous)),
                format!("{name}_f{previous}(x)"),
            ),
            None => (String::new(), "x".into()),
        };
        let body = format!("{} {{ return {inner} * 31u + {total}; }}", function(unit));
        let source = format!("#include <string.h>\n{}{declared}{body}\n", includes(&used));
        write(&self.home.join(format!("src/s{unit}.c")), source)
    }

    fn write_manifests(&self, linkage: Linkage) -> Result<()> {
        let (
            Self {
                name,
                public,
                private,
                ..
            },
            kind,
        ) = (self, linkage.name());
        let manifest = format!(
            "[lib.{name}]\nkind = \"{kind}\"\nsources = [\"src/*.c\"]\ndeps = {private:?}\n\
             public.include-dirs = [\"include\"]\npublic.deps = {public:?}\n"
        );
        write(&self.home.join("forge.toml"), manifest)?;
        let sources: String = (0..PER_LIBRARY)
            .map(|unit| format!(" src/s{unit}.c"))
            .collect();
        let lists = format!(
            "add_library({name} {}{sources})\ntarget_include_directories({name} PUBLIC include)\n\
             target_link_libraries({name} PUBLIC {} PRIVATE {})\n",
            kind.to_uppercase(),
            public.join(" "),
            private.join(" "),
        );
        write(&self.home.join("CMakeLists.txt"), lists)
    }
}
