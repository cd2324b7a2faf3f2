//! `forge import`.

use forge_tests::{Project, has_tools};

#[test]
fn every_feature_works_without_cmake() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let project = Project::fixture("cmake-zoo");
    project
        .forge("build --build-system forge")
        .exits(2)
        .says("forge import");
    project
        .forge("import")
        .ok()
        .says("from-cmake/core/written.h")
        .says("ZOO_BONUS");
    project.forge("import").exits(2).says("overwrites nothing");
    let manifest = project.read("forge.toml");
    for text in [
        "template = \"core/version.h.in\"",
        "when.release.defines = [\"FAST\"]",
        "${tool:emit}",
        "[checks.HAVE_PUTS]",
        "public.include-dirs",
    ] {
        assert!(manifest.contains(text), "no {text} in\n{manifest}");
    }
    assert!(
        !manifest.contains("/tmp") && !manifest.contains("bin/cmake"),
        "{manifest}"
    );
    project.sh("find . -name CMakeLists.txt -delete");
    let moved = project.checkout("moved");
    moved.expect(1023);
    moved.forge("test --label quick").ok().says("sums");
    moved.put("core/made.txt", "104\n");
    moved.expect(1123);
    moved.forge("install --prefix ../prefix").ok();
    assert_eq!(moved.sh("rm -r build; ../prefix/bin/app"), "1123");
}
