//! `linker = "auto"`, and the tip that suggests it.

use forge_tests::{Project, can_build, prints};

fn project(keys: &str) -> Project {
    Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = [\"main.c\"]\n{keys}\n--- main.c\n{}",
        prints("1", "")
    ))
}

/// Builds, and names the linker by the mark that it leaves.
fn linker_used(project: &Project) -> &'static str {
    project.expect(1);
    let marks = project
        .sh("readelf -p .comment build/debug/bin/app")
        .to_lowercase();
    ["mold", "lld"]
        .into_iter()
        .find(|name| marks.contains(name))
        .unwrap_or("default")
}

const AUTO: &str = "[profile.debug]\nlinker = \"auto\"";

#[test]
fn auto_takes_the_first_linker_that_works() {
    if !can_build("gcc -fuse-ld=mold") || !can_build("gcc -fuse-ld=lld") {
        return;
    }
    let mut project = project(AUTO);
    let path = format!(
        "{}/tools:{}",
        project.root.display(),
        std::env::var("PATH").unwrap()
    );
    project.env("CC", "gcc").env("PATH", &path);
    assert_eq!(linker_used(&project), "mold");
    project.put("tools/ld.mold", "#!/bin/sh\nexit 1\n");
    assert_eq!(linker_used(&project), "lld");
    project.put("tools/ld.lld", "#!/bin/sh\nexit 1\n");
    assert_eq!(linker_used(&project), "default");
    project.sh("rm -r tools");
    assert_eq!(linker_used(&project), "mold");
}

#[test]
fn auto_leaves_the_default_linker_the_links_that_need_it() {
    for keys in [
        "flags = [\"-flto\"]",
        "link-flags = [\"-fuse-ld=bfd\"]",
        "link-flags = [\"-Wl,--reduce-memory-overheads\"]",
    ] {
        if can_build("gcc -fuse-ld=mold") {
            assert_eq!(
                linker_used(project(&format!("{keys}\n{AUTO}")).env("CC", "gcc")),
                "default",
                "{keys}"
            );
        }
    }
}

#[test]
fn a_slow_link_gets_one_tip() {
    let mut project = project("");
    project.write("--- other.c\nint other;\n--- tools/ld\n#!/bin/sh\ntest -e slow && case \"$*\" in *main.c.o*) sleep 2; esac\nexec /usr/bin/ld \"$@\"");
    project.edit("forge.toml", "main.c", "*.c");
    let path = format!(
        "{}/tools:{}",
        project.root.display(),
        std::env::var("PATH").unwrap()
    );
    project.env("CC", "gcc").env("PATH", &path);
    project.expect(1);
    project.put("slow", "");
    let mut tips = 0;
    for value in [2, 3] {
        project.put("other.c", &format!("int other = {value};\n"));
        tips += project
            .build("")
            .stderr
            .matches("`linker = \"auto\"`")
            .count();
    }
    assert_eq!(tips, 1);
}
