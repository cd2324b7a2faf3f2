//! `automoc`, with Qt 5 and Qt 6.

use forge_tests::{Project, can, can_trace, prints};

const THING: &str = "#include <QObject>\nclass Thing : public QObject {\nQ_OBJECT\n#if defined(__linux__) && EXTRA\npublic slots: void act() {}\n#endif\n};";

#[test]
fn qt5_from_pkg_config_follows_macros_and_resources() {
    if !can("pkg-config Qt5Core") || !can_trace() {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nqt = { pkg-config = 'Qt5Core' }
[bin.app]\nsources = ['main.cpp', 'files.qrc']\ndeps = 'qt'\nautomoc = true
--- files.qrc\n<RCC><qresource><file>note.txt</file><file>more</file></qresource></RCC>
--- note.txt\na\n--- more/a.txt\na\n--- extra.h\n#define EXTRA 0",
    );
    project.put("thing.h", &format!("#include \"extra.h\"\n{THING}"));
    let own_methods =
        "Thing().metaObject()->methodCount() - QObject::staticMetaObject.methodCount()";
    let value = format!(
        "100 * ({own_methods}) + QFile(\":/note.txt\").size() + QFile(\":/more/b.txt\").size()"
    );
    project.put(
        "main.cpp",
        &prints(&value, "#include \"thing.h\"\n#include <QFile>"),
    );
    project.sh("printf 12 >note.txt");
    project.expect(2);
    let resources = [
        "compile build/debug/obj/app/@qt/rcc/files.qrc.cpp",
        "generate app",
        "link app",
    ];
    project.sh("printf 123 >note.txt");
    project.expect(3).ran(&resources);
    project.sh("printf 1234 >more/b.txt");
    project.expect(7).ran(&resources);
    project.put("extra.h", "#define EXTRA 1");
    project.expect(107);
    project.edit("thing.h", "Q_OBJECT", "// Q_OBJECT");
    project.expect(7).ran(&["compile main.cpp", "link app"]);
    assert!(!project.has("build/debug/obj/app/@qt/moc"));
    project.edit("thing.h", "// Q_OBJECT", "Q_OBJECT");
    project.expect(107).ran(&[]);
    // Only rcc writes the checkout's path into its output.
    project.checkout("other").expect(107).ran(&resources[..2]);
    let plain = project.checkout("plain");
    plain.edit("forge.toml", ", 'files.qrc']", "]");
    plain.edit("forge.toml", "automoc", "pic");
    plain
        .forge("build")
        .exits(1)
        .says("`Thing` has Q_OBJECT, so moc must read thing.h");
    project.sh("rm note.txt");
    project
        .forge("build")
        .exits(2)
        .says("it is listed in files.qrc");
}

#[test]
fn qt6_from_cmake_has_forms_and_classes_in_sources_and_libraries() {
    if !can("pkg-config Qt6Widgets && cmake --version") || !can_trace() {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nQt6 = { cmake-package = 'Qt6', components = ['Widgets'] }\n[defaults]\nautomoc = true
[lib.things]\nsources = 'lib/thing.cpp'\npublic.deps = 'Qt6::Core'
[bin.app]\nsources = 'main.cpp'\ndeps = ['things', 'Qt6::Widgets']
--- lib/thing.cpp\n#include \"thing.h\"\n#include \"moc_thing.cpp\"
--- form.ui\n<ui version=\"4.0\"><class>Form</class><widget class=\"QWidget\" name=\"Form\"></widget></ui>",
    );
    project.put("lib/thing.h", &format!("#pragma once\n{THING}"));
    let before =
        "#include \"lib/thing.h\"\n#include \"ui_form.h\"\nclass Mine : public Thing { Q_OBJECT };";
    let main = prints(
        "qstrlen(Mine().metaObject()->className()) + sizeof(Ui::Form)",
        before,
    );
    project.put("main.cpp", &main);
    project
        .forge("build")
        .exits(2)
        .says("add `#include \"main.moc\"`");
    project.put("main.cpp", &format!("{main}#include \"main.moc\""));
    project.expect(5);
    assert!(
        !project.has("build/debug/obj/app/@qt/moc")
            && !project.has("build/debug/obj/things/@qt/moc")
    );
    project.edit(
        "form.ui",
        "</widget>",
        "<widget class=\"QWidget\" name=\"child\"/></widget>",
    );
    project
        .expect(4 + size_of::<usize>())
        .ran(&["compile main.cpp", "generate app", "link app"]);
}

#[test]
fn what_qts_tools_need_is_named() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = ['main.cpp', 'a.qrc']\n--- main.cpp\nint main() {}\n--- a.qrc\n<RCC/>",
    );
    project.forge("build").exits(2).says("add `automoc = true`");
    project.edit("forge.toml", "sources", "automoc = true\nsources");
    project
        .forge("build")
        .exits(2)
        .says("Qt is not among its `deps`")
        .says("forge.toml:");
}
