//! Looks a name up among what one package declares, and explains a name that is unknown. It loads no dependency.

use std::rc::Rc;

use forge_base::Problem;
use forge_manifest::{Key, TargetKind};
use forge_packages::{Package, THREADS};

/// Returns the dependencies that may export the CMake target `name`, each with whether its own name matches the
/// namespace. Those that match come first.
pub(crate) fn may_export<'p>(package: &'p Package, name: &str) -> Vec<(&'p str, bool)> {
    let Some((head, _)) = name.split_once("::") else {
        return Vec::new();
    };
    let mut found = Vec::new();
    for (own, entry) in &package.project.dependencies {
        let wanted = entry
            .table
            .text(Key::CmakePackage)
            .and_then(|text| text.split_whitespace().next());
        let is_namesake = [Some(own.as_str()), wanted]
            .into_iter()
            .flatten()
            .any(|word| word.eq_ignore_ascii_case(head));
        let has_targets = [Key::Library, Key::PkgConfig]
            .iter()
            .all(|key| entry.table.entry(*key).is_none());
        if is_namesake || has_targets {
            found.push((own.as_str(), is_namesake));
        }
    }
    found.sort_by_key(|(_, is_namesake)| !is_namesake);
    found
}

/// `name`, or else the one alias that ends in `::name`.
pub(crate) fn by_last_name<'p>(package: &'p Package, name: &'p str) -> &'p str {
    let project = &package.project;
    let mut aliases = project.aliases.keys().filter(|alias| {
        alias
            .rsplit_once("::")
            .is_some_and(|(_, last)| last == name)
    });
    match (aliases.next(), aliases.next()) {
        (Some(alias), None)
            if !project.targets.contains_key(name) && !project.aliases.contains_key(name) =>
        {
            alias
        }
        _ => name,
    }
}

/// What a dependency's bare name stands for: its target of that name, or its only library.
pub(crate) fn main_library<'p>(package: &'p Package, name: &'p str) -> Result<&'p str, Problem> {
    let project = &package.project;
    let libraries = project
        .targets
        .iter()
        .filter(|(_, target)| target.kind == TargetKind::Lib);
    let libraries: Vec<&str> = libraries.map(|(name, _)| name.as_str()).collect();
    match libraries[..] {
        _ if libraries.contains(&name) || project.aliases.contains_key(name) => Ok(name),
        [only] => Ok(only),
        _ if libraries.contains(&project.name.as_str()) => Ok(&project.name),
        [] if project.targets.contains_key(name) => Ok(name),
        [] => Err(Problem::new(format!("dependency `{name}` has no library"))
            .hint(format!("name one of its targets, as `{name}:TARGET`"))),
        _ => {
            let choices: Vec<String> = libraries
                .iter()
                .map(|library| format!("`{name}:{library}`"))
                .collect();
            Err(
                Problem::new(format!("dependency `{name}` has several libraries"))
                    .hint(format!("name one: {}", choices.join(", "))),
            )
        }
    }
}

pub(crate) fn unknown_check(package: &Package, name: &str) -> Problem {
    Problem::new(format!("unknown check `{name}`"))
        .suggest(name, package.project.checks.keys().map(String::as_str))
}

/// Returns a hint on how to declare `name` as a dependency.
fn declaration(name: &str) -> String {
    let key = if name.contains(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c)) {
        format!("{name:?}")
    } else {
        name.to_owned()
    };
    // CMake's packages mostly have capitals in their names, and pkg-config's modules mostly have none.
    let (first, second) = if name.contains(char::is_uppercase) {
        ("cmake-package", "pkg-config")
    } else {
        ("pkg-config", "cmake-package")
    };
    format!(
        "a library from elsewhere is declared in `[dependencies]`: `{key} = {{ {first} = {name:?} }}`, or with `{second}`, `path`, `git` or `url`"
    )
}

pub(crate) fn unknown(package: &Rc<Package>, name: &str) -> Problem {
    const SYSTEM: [&str; 10] = [
        "m", "dl", "rt", "z", "util", "atomic", "stdc++fs", "ws2_32", "ssl", "crypto",
    ];
    let project = &package.project;
    if let Some(members) = project.groups.get(name) {
        return Problem::new(format!(
            "`{name}` has `one-per-source`, so it stands for several targets"
        ))
        .hint(format!("name one of them, such as `{}`", members[0]));
    }
    let names = || {
        project
            .targets
            .keys()
            .chain(project.aliases.keys())
            .chain(project.dependencies.keys())
            .map(String::as_str)
    };
    let problem = Problem::new(format!("unknown target `{name}`"));
    let file = name.rsplit(['/', '\\']).next().unwrap_or(name);
    let stem = file
        .strip_prefix("-l")
        .or(file.strip_prefix("lib"))
        .unwrap_or(file)
        .split('.')
        .next()
        .unwrap_or(file);
    if [
        "pthread",
        "-pthread",
        "-lpthread",
        "pthreads",
        "Threads::Threads",
    ]
    .contains(&name)
    {
        problem.hint(format!("write `{THREADS}`, which is built in"))
    } else if let Some(meant) = names().find(|known| [stem, file].contains(known)) {
        problem.hint(format!(
            "`deps` takes names, not files or flags: write `{meant}`"
        ))
    } else if name.starts_with("-l")
        || SYSTEM.contains(&name)
        || (file == name && file.starts_with("lib") && file.contains('.'))
    {
        problem.hint(format!(
            "a system library goes in `libs`, by its bare name: `libs = [\"{stem}\"]`"
        ))
    } else if file != name {
        problem.hint("`deps` takes names, not paths: a library's file goes in `libs`, and a folder with a forge.toml in `subdirs` or `[dependencies]`")
    } else if let Some((head, _)) = name.split_once(':') {
        problem
            .suggest(head, project.dependencies.keys().map(String::as_str))
            .hint(format!("there is no `{head}` in `[dependencies]`"))
            .hint(match name.contains("::") {
                true => {
                    format!("for an installed package, add `{head} = {{ cmake-package = \"{head}\" }}` there")
                }
                false => format!(
                    "for another project, add `{head} = {{ path = \"FOLDER\" }}` there, or its `git` or `url`"
                ),
            })
    } else if let Some(meant) = forge_base::nearest(name, names().chain([THREADS])) {
        // The suggestion may be wrong: a short name such as `zlib` is near to many, as `libpng` is to `libapp`.
        let problem = problem.hint(format!("did you mean `{meant}`?"));
        if name.len() <= 5 || name.starts_with("lib") {
            problem.hint(declaration(name))
        } else {
            problem
        }
    } else {
        let some: Vec<&str> = names().take(12).collect();
        problem
            .hint(format!("the names here include: {}", some.join(", ")))
            .hint(declaration(name))
            .hint("a target in another folder needs that folder in `subdirs`")
    }
}
