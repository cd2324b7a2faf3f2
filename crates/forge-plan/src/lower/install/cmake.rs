//! Writes the files through which `find_package` finds an installation, wherever it has been moved.

use std::collections::BTreeMap;
use std::fmt::Write;

use forge_base::FilePath;
use forge_graph::Kind;
use forge_manifest::{Key, Project};

use super::export::{Export, Owner, PREFIX};
use crate::lower::distinct;

/// A request is met by the same major version, if it is no older.
const VERSION_CHECK: &str = r#"string(REGEX MATCH "^[0-9]+" _major "${PACKAGE_VERSION}")
if(PACKAGE_FIND_VERSION_RANGE)
  if(NOT PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION_MIN AND (PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION_MAX
      OR (PACKAGE_FIND_VERSION_RANGE_MAX STREQUAL "INCLUDE" AND PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION_MAX)))
    set(PACKAGE_VERSION_COMPATIBLE TRUE)
  endif()
elseif(NOT PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION AND _major EQUAL PACKAGE_FIND_VERSION_MAJOR)
  set(PACKAGE_VERSION_COMPATIBLE TRUE)
  if(PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION)
    set(PACKAGE_VERSION_EXACT TRUE)
  endif()
endif()
"#;

/// One element of a list, inside a quoted argument.
fn escaped(text: &str) -> String {
    let plain = |c: char| match c {
        PREFIX => "${_forge_prefix}".to_owned(),
        '"' | '\\' | '$' | ';' => format!("\\{c}"),
        _ => c.to_string(),
    };
    text.replace("$<", "$<1:$><").chars().map(plain).collect()
}

/// Flags with values stay together, where CMake would drop a word that comes twice.
fn options<'a>(words: impl Iterator<Item = &'a String>) -> Vec<String> {
    let quoted = |word: &String| format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""));
    let option = |unit: Vec<String>| match &unit[..] {
        [only] => escaped(only),
        _ => escaped(&format!("SHELL:{}", unit.iter().map(quoted).collect::<Vec<_>>().join(" "))),
    };
    forge_cmake::units(words.cloned()).into_iter().map(option).collect()
}

fn target(space: &str, export: &Export, all: &[Export]) -> String {
    let mut lists = BTreeMap::<String, Vec<String>>::new();
    let mut add = |name: &str, items: Vec<String>| lists.entry(name.to_owned()).or_default().extend(items);
    add("INTERFACE_INCLUDE_DIRECTORIES", export.include_dirs.iter().map(|folder| escaped(folder)).collect());
    for (at, share) in export.shares.iter().enumerate() {
        let named = |name: &str| {
            vec![if share.is_visible { escaped(name) } else { format!("\\$<LINK_ONLY:{}>", escaped(name)) }]
        };
        let texts = |key| share.all(key).map(|text| escaped(text)).collect::<Vec<_>>();
        match (
            &share.owner,
            share.target.as_ref().filter(|name| all.iter().any(|other| other.name == **name)),
        ) {
            _ if at == 0 => add("IMPORTED_LOCATION", share.file.iter().map(|file| escaped(file)).collect()),
            (Owner::Cmake(_, name), _) => {
                add("INTERFACE_LINK_LIBRARIES", named(name));
                continue;
            }
            (_, Some(name)) if *name == export.name => {}
            (_, Some(name)) => add("INTERFACE_LINK_LIBRARIES", named(&format!("{space}::{name}"))),
            _ => add("INTERFACE_LINK_LIBRARIES", share.file.iter().map(|file| escaped(file)).collect()),
        }
        let libs = share
            .all(Key::Libs)
            .map(|text| escaped(&if text.contains('/') { text.clone() } else { format!("-l{text}") }));
        add("INTERFACE_LINK_LIBRARIES", libs.collect());
        add(
            "INTERFACE_INCLUDE_DIRECTORIES",
            [texts(Key::IncludeDirs), texts(Key::SystemIncludeDirs)].concat(),
        );
        add("INTERFACE_COMPILE_DEFINITIONS", texts(Key::Defines));
        add("INTERFACE_COMPILE_OPTIONS", options(share.all(Key::Flags)));
        for (key, language) in [(Key::CFlags, "C"), (Key::CxxFlags, "CXX"), (Key::AsmFlags, "ASM")] {
            let only = |option: String| {
                format!("\\$<\\$<COMPILE_LANGUAGE:{language}>:{}>", option.replace('>', "\\$<ANGLE-R>"))
            };
            add("INTERFACE_COMPILE_OPTIONS", options(share.all(key)).into_iter().map(only).collect());
        }
        add("INTERFACE_LINK_DIRECTORIES", texts(Key::LinkDirs));
        add("INTERFACE_LINK_OPTIONS", options(share.all(Key::LinkFlags)));
        for (name, value) in &share.properties {
            add("FORGE_PROPERTIES", vec![escaped(name)]);
            add(&format!("\"FORGE_PROPERTY_{}\"", escaped(name)), vec![escaped(value)]);
        }
    }
    for (key, start) in [(Key::CStd, "c_std_"), (Key::CxxStd, "cxx_std_")] {
        add(
            "INTERFACE_COMPILE_FEATURES",
            export.standard(key).iter().map(|year| format!("{start}{year}")).collect(),
        );
    }
    add("IMPORTED_SONAME", export.soname.iter().map(|name| escaped(name)).collect());
    add(
        "IMPORTED_IMPLIB",
        export.import_library.iter().map(|name| escaped(&format!("{PREFIX}/lib/{name}"))).collect(),
    );
    let properties = lists.into_iter().filter(|(_, items)| !items.is_empty());
    let properties = properties.map(|(name, items)| {
        let items = if name == "INTERFACE_LINK_LIBRARIES" { items } else { distinct(items) };
        format!("\n    {name} \"{}\"", items.join(";"))
    });
    let kind = if export.kind == Kind::Interface {
        "INTERFACE".to_owned()
    } else {
        export.kind.name().to_uppercase()
    };
    declared(space, &export.name, "add_library", &format!("{kind} IMPORTED"), &properties.collect::<String>())
}

fn declared(space: &str, name: &str, command: &str, how: &str, properties: &str) -> String {
    let name = format!("\"{}\"", escaped(&format!("{space}::{name}")));
    let set = if properties.is_empty() {
        String::new()
    } else {
        format!("  set_target_properties({name} PROPERTIES{properties})\n")
    };
    format!("\nif(NOT TARGET {name})\n  {command}({name} {how})\n{set}endif()\n")
}

/// Each file with its path below the prefix.
pub(super) fn files(
    project: &Project,
    exports: &[Export],
    programs: &[(&str, FilePath)],
) -> Vec<(String, String)> {
    let space = project.name.replace(|c: char| !c.is_ascii_alphanumeric() && !"_.+-".contains(c), "_");
    let mut text = "# Written by forge.\n".to_owned();
    let requests = exports.iter().flat_map(|export| &export.shares).filter_map(|share| match &share.owner {
        Owner::Cmake(request, _) => {
            Some(request.iter().map(|word| format!("\"{}\"", escaped(word))).collect::<Vec<_>>().join(" "))
        }
        _ => None,
    });
    for (at, request) in distinct(requests).into_iter().enumerate() {
        _ = writeln!(
            text,
            "{}find_dependency({request})",
            if at == 0 { "include(CMakeFindDependencyMacro)\n" } else { "" }
        );
    }
    // Through real folders, since `/lib` may be a link into `/usr`.
    text += "get_filename_component(_forge_prefix \"${CMAKE_CURRENT_LIST_DIR}\" REALPATH)\n";
    text += "get_filename_component(_forge_prefix \"${_forge_prefix}/../../..\" ABSOLUTE)\n";
    text.extend(exports.iter().map(|export| target(&space, export, exports)));
    for (name, file) in programs {
        let location = format!("\n    IMPORTED_LOCATION \"{}\"", escaped(&format!("{PREFIX}/{file}")));
        text += &declared(&space, name, "add_executable", "IMPORTED", &location);
    }
    let start = format!("lib/cmake/{space}/{space}Config");
    let version = project
        .version
        .as_ref()
        .map(|version| format!("set(PACKAGE_VERSION \"{}\")\n{VERSION_CHECK}", escaped(version)));
    let version = version.map(|text| (format!("{start}Version.cmake"), text));
    [(format!("{start}.cmake"), text + "\nunset(_forge_prefix)\n")].into_iter().chain(version).collect()
}
