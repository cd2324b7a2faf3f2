//! Works out what an unknown key was meant to be.

use forge_base::{Problem, nearest};

use crate::key::Section;
use crate::sections::{DEFAULTS, INTERFACE, LOCAL, PROJECT, PUBLIC, ROOT, SECTIONS, SUBDIR};
use crate::{Key, Text};

/// What other build tools call things, in lower case with hyphens, and what to write instead.
const FOREIGN: &[(&[&str], &str)] = &[
    (
        &[
            "link-libraries",
            "libraries",
            "link",
            "links",
            "link-with",
            "ldlibs",
        ],
        "`deps` for targets and dependencies, or `libs` for a system library such as \"m\"",
    ),
    (
        &[
            "dependencies",
            "add-dependencies",
            "depends",
            "depends-on",
            "requires",
            "uses",
        ],
        "`deps`",
    ),
    (
        &[
            "include-directories",
            "includes",
            "include",
            "include-paths",
            "include-path",
        ],
        "`include-dirs`",
    ),
    (
        &["public-include-dirs", "public-headers", "hdrs"],
        "`public.include-dirs`",
    ),
    (
        &[
            "compile-definitions",
            "add-compile-definitions",
            "add-definitions",
            "definitions",
            "macros",
        ],
        "`defines`",
    ),
    (
        &[
            "compile-options",
            "add-compile-options",
            "compile-flags",
            "copts",
            "cppflags",
        ],
        "`flags`",
    ),
    (&["cflags", "c-args"], "`c-flags`"),
    (&["cxxflags", "cpp-args", "cpp-flags"], "`cxx-flags`"),
    (
        &[
            "link-options",
            "add-link-options",
            "ldflags",
            "linkopts",
            "link-args",
            "linker-flags",
        ],
        "`link-flags`",
    ),
    (
        &["link-directories", "library-dirs", "lib-dirs"],
        "`link-dirs`",
    ),
    (
        &[
            "cxx-standard",
            "cpp-std",
            "compile-features",
            "std",
            "standard",
        ],
        "`cxx-std` or `c-std`",
    ),
    (&["c-standard"], "`c-std`"),
    (&["src", "srcs", "source-files"], "`sources`"),
    (&["type"], "`kind`, in a `[lib.NAME]`"),
    (&["position-independent-code"], "`pic`"),
    (&["exclude-from-all"], "`default = false`"),
    (&["working-directory"], "`cwd`"),
    (&["environment"], "`env`"),
    (
        &["autouic", "autorcc"],
        "`automoc = true`, which runs uic and rcc too",
    ),
    (
        &["link-whole", "alwayslink"],
        "`whole-archive = true`, in the library's own table",
    ),
    (&["will-fail"], "`should-fail`"),
    (&["imported-location"], "`prebuilt`"),
    (
        &["private"],
        "the key alone: settings are private unless they are under `public` or `interface`",
    ),
    (
        &[
            "add-executable",
            "executable",
            "executables",
            "exe",
            "program",
            "binary",
            "target",
            "targets",
        ],
        "`[bin.NAME]`",
    ),
    (
        &["add-library", "library", "static-library", "shared-library"],
        "`[lib.NAME]`",
    ),
    (&["add-test"], "`[test.NAME]`"),
    (
        &["add-subdirectory", "subdirectories", "members"],
        "`subdirs`",
    ),
    (
        &["add-custom-command", "configure-file", "generator"],
        "`[generate.NAME]`",
    ),
    (&["add-custom-target"], "`[task.NAME]`"),
    (&["find-package", "find-library"], "`[dependencies]`"),
    (&["package", "workspace"], "`[project]`"),
];

pub(crate) fn unknown_key(key: &Text, section: &'static Section, is_table: bool) -> Problem {
    let name = key.value.as_str();
    let problem =
        Problem::new(format!("unknown key `{name}` in {}", quoted(section))).at(&key.place);
    let valid: Vec<&str> = section
        .sources()
        .iter()
        .flat_map(|s| s.fields())
        .map(|f| f.key.name())
        .collect();
    let plain = name.to_lowercase().replace('_', "-");
    if valid.contains(&plain.as_str()) {
        return problem.hint(format!(
            "did you mean `{plain}`? Keys are in lower case, with hyphens"
        ));
    }
    let bare = plain
        .trim_start_matches("cmake-")
        .trim_start_matches("target-");
    let foreign = FOREIGN.iter().find(|(names, _)| names.contains(&bare));
    let is_file = [&ROOT, &SUBDIR, &LOCAL].iter().any(|file| section.is(file));
    if let Some((_, instead)) = foreign
        && (ROOT.field(name).is_none() || !(is_file || is_table))
    {
        return problem.hint(format!("write {instead}"));
    }
    let near = nearest(bare, valid.iter().copied());
    let problem = match near {
        Some(near) => problem.hint(format!("did you mean `{near}`?")),
        None => problem,
    };
    match misplaced(name, section) {
        Some(hint) if section.id != "remote" => problem.hint(hint),
        _ if near.is_some() => problem,
        _ if is_table && !is_file => {
            problem.hint("if this is part of a name or condition with a dot in it, quote the whole")
        }
        _ => problem.hint(format!("the keys here are {}", valid.join(", "))),
    }
}

/// Where a key that is valid in other tables belongs.
fn misplaced(name: &str, section: &Section) -> Option<String> {
    if section.is(&SUBDIR) && ROOT.field(name).is_some() {
        return Some(format!(
            "`{name}` belongs in the forge.toml that has `[project]`"
        ));
    }
    if name == Key::DefaultPreset.name() {
        return Some(format!(
            "`{name}` belongs before the first table, or in `[project]`"
        ));
    }
    if section.is(&ROOT) && LOCAL.field(name).is_some() {
        return Some(format!("`[{name}]` belongs in forge.local.toml"));
    }
    if section.is(&DEFAULTS) && [Key::Public.name(), Key::Interface.name()].contains(&name) {
        return Some(
            "defaults are private: put what targets share in a library, and add that to `deps`"
                .into(),
        );
    }
    if (section.is(&PUBLIC) || section.is(&INTERFACE)) && name == Key::When.name() {
        return Some(format!(
            "the condition comes first: `when.CONDITION.{}`",
            section.title
        ));
    }
    let homes = SECTIONS
        .iter()
        .filter(|home| home.fields().any(|field| field.key.name() == name));
    let homes: Vec<String> = homes
        .filter(|home| !home.is(&SUBDIR))
        .take(3)
        .map(|home| quoted(home))
        .collect();
    let advice = if section.is(&PROJECT) {
        ". A key is part of the last `[table]` above it"
    } else {
        ""
    };
    (!homes.is_empty()).then(|| format!("`{name}` belongs in {}{advice}", homes.join(" or ")))
}

fn quoted(section: &Section) -> String {
    if section.is(&ROOT) || section.is(&SUBDIR) {
        "the top level of forge.toml".to_owned()
    } else {
        format!("`{}`", section.title)
    }
}
