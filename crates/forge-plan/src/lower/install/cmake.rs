//! Writes the files through which `find_package` finds an installation, wherever it has been moved.

use std::collections::BTreeMap;
use std::fmt::Write;

use forge_base::FilePath;
use forge_graph::NodeKind;
use forge_manifest::{Key, Project};

use super::export::{Export, ExportedUsage, Owner, PREFIX};
use crate::lower::distinct;

/// CMake code that accepts a request if this package has the same major version and is not older.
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

/// Escapes one element of a CMake list, for use inside a quoted argument.
fn escaped(text: &str) -> String {
    let plain = |c: char| match c {
        PREFIX => "${_forge_prefix}".to_owned(),
        '"' | '\\' | '$' | ';' => format!("\\{c}"),
        _ => c.to_string(),
    };
    text.chars().map(plain).collect()
}

/// Like `escaped`, for a property in which CMake evaluates generator expressions.
fn literal(text: &str) -> String {
    escaped(&text.replace("$<", "$<1:$><"))
}

/// Quotes a word for a command line that CMake, or a shell, splits.
fn quoted(word: &str) -> String {
    format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Whether a word is safe as an element of a list. CMake does not split a list after a backslash or inside brackets.
fn is_plain(word: &str) -> bool {
    !word.ends_with('\\') && !word.contains(['[', ']'])
}

/// Joins flags into one option, because CMake would drop repeated words. With `language`, the option applies only to
/// that language.
fn option(words: &[String], language: Option<&str>) -> Option<String> {
    let text = match words {
        [] => return None,
        [only] if is_plain(only) && only.starts_with('-') && language.is_none() => {
            return Some(literal(only));
        }
        _ => words
            .iter()
            .map(|word| quoted(word))
            .collect::<Vec<_>>()
            .join(" "),
    };
    Some(match language {
        None => format!("SHELL:{}", literal(&text)),
        Some(language) => {
            let inner = text
                .split('>')
                .map(literal)
                .collect::<Vec<_>>()
                .join("\\$<ANGLE-R>");
            format!("SHELL:\\$<\\$<COMPILE_LANGUAGE:{language}>:{inner}>")
        }
    })
}

/// Formats a list of options. CMake does not split a list after an unmatched bracket, so the first option that has one
/// and all later options are joined into one.
fn option_list(mut options: Vec<String>) -> String {
    let is_unmatched = |option: &String| option.matches('[').count() != option.matches(']').count();
    if let Some(first) = options.iter().position(is_unmatched) {
        let words = |option: String| {
            option
                .strip_prefix("SHELL:")
                .map_or_else(|| format!("'{option}'"), str::to_owned)
        };
        let rest: Vec<String> = options.drain(first..).map(words).collect();
        options.push(format!("SHELL:{}", rest.join(" ")));
    }
    options.join(";")
}

/// Whether CMake passes a define on as it is. It drops a macro with parameters, and a value with a `#`.
fn is_plain_define(define: &str) -> bool {
    let name = define.split('=').next().unwrap_or_default();
    is_plain(define) && !name.contains('(') && !define.contains(['#', ';', '\n'])
}

/// Turns link flags that must follow the library into entries of the library list. The first word that is not a library
/// and all later words become one command-line fragment, which CMake cannot take apart.
fn trailing_libraries(words: &[String]) -> Vec<String> {
    let is_option = |word: &String| word.starts_with('-') && !word.starts_with("-l");
    let (libraries, rest) = words.split_at(words.iter().position(is_option).unwrap_or(words.len()));
    let mut entries: Vec<String> = libraries.iter().map(|word| literal(word)).collect();
    if !rest.is_empty() {
        let is_safe = |word: &str| {
            word.chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_,=.:/+".contains(c))
        };
        // The dash stays outside the quotes, since it is how CMake tells a flag from a library's name.
        let word = |word: &String| match word.strip_prefix('-') {
            _ if is_safe(word) => word.clone(),
            Some(name) => format!("-{}", quoted(name)),
            None => quoted(word),
        };
        entries.push(literal(
            &rest.iter().map(word).collect::<Vec<_>>().join(" "),
        ));
    }
    entries
}

/// Returns the CMake target properties that `share` contributes, apart from its own library file.
fn usage(share: &ExportedUsage) -> Vec<(String, Vec<String>)> {
    let words = |key| share.all(key).cloned().collect::<Vec<_>>();
    let texts = |key| share.all(key).map(|text| literal(text)).collect::<Vec<_>>();
    let is_file = |text: &String| text.contains('/') && !text.starts_with(':');
    let libs = share.all(Key::Libs).map(|text| {
        literal(&if is_file(text) {
            text.clone()
        } else {
            format!("-l{text}")
        })
    });
    let (before, after) = share.link_flags();
    let (defines, odd): (Vec<_>, Vec<_>) = share
        .all(Key::Defines)
        .partition(|define| is_plain_define(define));
    let mut options: Vec<_> = odd
        .iter()
        .filter_map(|define| option(&[format!("-D{define}")], None))
        .collect();
    options.extend(option(&words(Key::Flags), None));
    for (key, language) in [
        (Key::CFlags, "C"),
        (Key::CxxFlags, "CXX"),
        (Key::AsmFlags, "ASM"),
    ] {
        options.extend(option(&words(key), Some(language)));
    }
    let lists = [
        (
            "INTERFACE_LINK_LIBRARIES",
            libs.chain(trailing_libraries(&after)).collect(),
        ),
        (
            "INTERFACE_INCLUDE_DIRECTORIES",
            [texts(Key::IncludeDirs), texts(Key::SystemIncludeDirs)].concat(),
        ),
        (
            "INTERFACE_COMPILE_DEFINITIONS",
            defines.iter().map(|define| literal(define)).collect(),
        ),
        ("INTERFACE_COMPILE_OPTIONS", options),
        ("INTERFACE_LINK_DIRECTORIES", texts(Key::LinkDirs)),
        (
            "INTERFACE_LINK_OPTIONS",
            Vec::from_iter(option(&before, None)),
        ),
    ];
    let mut lists: Vec<_> = lists
        .into_iter()
        .map(|(name, items)| (name.to_owned(), items))
        .collect();
    for (name, value) in &share.properties {
        lists.push(("FORGE_PROPERTIES".to_owned(), vec![escaped(name)]));
        lists.push((
            format!("\"FORGE_PROPERTY_{}\"", escaped(name)),
            vec![escaped(value)],
        ));
    }
    lists
}

fn target(space: &str, export: &Export, all: &[Export], libdir: &FilePath) -> String {
    let mut lists = BTreeMap::<String, Vec<String>>::new();
    let mut add =
        |name: &str, items: Vec<String>| lists.entry(name.to_owned()).or_default().extend(items);
    add(
        "INTERFACE_INCLUDE_DIRECTORIES",
        export
            .include_dirs
            .iter()
            .map(|folder| escaped(folder))
            .collect(),
    );
    for (at, share) in export.shares.iter().enumerate() {
        let named = |name: &str| {
            vec![if share.is_visible {
                escaped(name)
            } else {
                format!("\\$<LINK_ONLY:{}>", escaped(name))
            }]
        };
        match (
            &share.owner,
            share
                .target
                .as_ref()
                .filter(|name| all.iter().any(|other| other.name == **name)),
        ) {
            _ if at == 0 => add(
                "IMPORTED_LOCATION",
                share.file.iter().map(|file| escaped(file)).collect(),
            ),
            (Owner::Cmake(_, name), _) => {
                add("INTERFACE_LINK_LIBRARIES", named(name));
                continue;
            }
            (_, Some(name)) if *name == export.name => {}
            (_, Some(name)) => add(
                "INTERFACE_LINK_LIBRARIES",
                named(&format!("{space}::{name}")),
            ),
            _ => add(
                "INTERFACE_LINK_LIBRARIES",
                share.file.iter().map(|file| escaped(file)).collect(),
            ),
        }
        for (name, items) in usage(share) {
            add(&name, items);
        }
    }
    for (key, start) in [(Key::CStd, "c_std_"), (Key::CxxStd, "cxx_std_")] {
        add(
            "INTERFACE_COMPILE_FEATURES",
            export
                .standard(key)
                .iter()
                .map(|year| format!("{start}{year}"))
                .collect(),
        );
    }
    add(
        "IMPORTED_SONAME",
        export.soname.iter().map(|name| escaped(name)).collect(),
    );
    if export.kind == NodeKind::Shared && export.soname.is_none() && export.import_library.is_none()
    {
        add("IMPORTED_NO_SONAME", vec!["TRUE".to_owned()]);
    }
    add(
        "IMPORTED_IMPLIB",
        export
            .import_library
            .iter()
            .map(|name| escaped(&format!("{PREFIX}/{libdir}/{name}")))
            .collect(),
    );
    let properties = lists.into_iter().filter(|(_, items)| !items.is_empty());
    let properties = properties.map(|(name, items)| {
        let keeps_repeats = name == "INTERFACE_LINK_LIBRARIES" || name.contains("FORGE_PROPERTY_");
        let items = if keeps_repeats {
            items
        } else {
            distinct(items)
        };
        let list = if name.ends_with("_OPTIONS") {
            option_list(items)
        } else {
            items.join(";")
        };
        format!("\n    {name} \"{list}\"")
    });
    let kind = if export.kind == NodeKind::Interface {
        "INTERFACE".to_owned()
    } else {
        export.kind.name().to_uppercase()
    };
    declared(
        space,
        &export.name,
        "add_library",
        &format!("{kind} IMPORTED"),
        &properties.collect::<String>(),
    )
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

/// Returns the path below the prefix and the text of each CMake package file.
pub(super) fn files(
    project: &Project,
    exports: &[Export],
    programs: &[(&str, FilePath)],
    libdir: &FilePath,
) -> Vec<(String, String)> {
    let space = project.name.replace(
        |c: char| !c.is_ascii_alphanumeric() && !"_.+-".contains(c),
        "_",
    );
    let mut text = "# Written by forge.\n".to_owned();
    let requests =
        exports
            .iter()
            .flat_map(|export| &export.shares)
            .filter_map(|share| match &share.owner {
                Owner::Cmake(request, _) => Some(
                    request
                        .iter()
                        .map(|word| format!("\"{}\"", escaped(word)))
                        .collect::<Vec<_>>()
                        .join(" "),
                ),
                _ => None,
            });
    for (at, request) in distinct(requests).into_iter().enumerate() {
        _ = writeln!(
            text,
            "{}find_dependency({request})",
            if at == 0 {
                "include(CMakeFindDependencyMacro)\n"
            } else {
                ""
            }
        );
    }
    // The prefix is found from the real path, since `/lib` may be a symlink into `/usr`.
    text += "get_filename_component(_forge_prefix \"${CMAKE_CURRENT_LIST_DIR}\" REALPATH)\n";
    let up = "/..".repeat(libdir.iter().count() + 2);
    _ = writeln!(
        text,
        "get_filename_component(_forge_prefix \"${{_forge_prefix}}{up}\" ABSOLUTE)"
    );
    text.extend(
        exports
            .iter()
            .map(|export| target(&space, export, exports, libdir)),
    );
    for (name, file) in programs {
        let location = format!(
            "\n    IMPORTED_LOCATION \"{}\"",
            escaped(&format!("{PREFIX}/{file}"))
        );
        text += &declared(&space, name, "add_executable", "IMPORTED", &location);
    }
    let start = format!("{libdir}/cmake/{space}/{space}Config");
    let version = project.version.as_ref().map(|version| {
        format!(
            "set(PACKAGE_VERSION \"{}\")\n{VERSION_CHECK}",
            escaped(version)
        )
    });
    let version = version.map(|text| (format!("{start}Version.cmake"), text));
    [(format!("{start}.cmake"), text + "\nunset(_forge_prefix)\n")]
        .into_iter()
        .chain(version)
        .collect()
}
