//! Splits a string into text and `${variables}`. It does not know their values.

use forge_base::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable<'a> {
    Root,
    Dir,
    ProjectName,
    ProjectVersion,
    Profile,
    Option(&'a str),
    Check(&'a str),
    Env(&'a str),
    Property(&'a str),
    File(&'a str),
    Tool(&'a str),
    /// A generator's folder. `None` is the folder of the generator that says it.
    Out(Option<&'a str>),
    Inputs,
    Source,
    /// The file that one run of a generator with `for-each` is for.
    Input,
    Stem,
    Cc,
    Cxx,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StringPart<'a> {
    Text(&'a str),
    Variable(Variable<'a>),
}

/// Each variable as it is written, and its value.
pub(crate) const VARIABLES: [(&str, &str); 19] = [
    ("root", "This project's folder."),
    ("dir", "This manifest's folder."),
    ("project.name", "The project's name."),
    ("project.version", "The project's version."),
    ("profile", "The profile's name."),
    ("option.N", "An option's value. A boolean is `1` or `0`."),
    ("check.N", "A check's answer: `1`, `0` or a size."),
    (
        "env.N",
        "An environment variable. One that is not set is empty, and an error in a path.",
    ),
    ("file:T", "A target's file. It adds the dependency."),
    (
        "tool:T",
        "The same program built for the host. In a generator it is also built without sanitizers and coverage.",
    ),
    ("out:G", "A generator's folder. It adds the dependency."),
    ("out", "In a generator: its own folder."),
    (
        "inputs",
        "In a generator's command: its inputs, one argument each.",
    ),
    (
        "input",
        "In a generator with `for-each`: the file that this run is for.",
    ),
    (
        "stem",
        "That file's name, without its folder and its last extension.",
    ),
    (
        "cc",
        "In `command`, `args`, `env` and `values`: the C compiler with its leading arguments. Alone in a command's string it is one argument each; otherwise they are joined by spaces.",
    ),
    ("cxx", "The same for C++."),
    (
        "source",
        "In `defines` and `flags`: the source being compiled, relative to its project.",
    ),
    (
        "property.K",
        "The list K gathered from the target and its deps, one argument each.",
    ),
];

pub fn parts(mut text: &str) -> Result<Vec<StringPart<'_>>, Problem> {
    let mut parts = Vec::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            parts.extend([StringPart::Text(before), StringPart::Text("${")]);
            text = after;
            continue;
        }
        let Some((name, rest)) = after.split_once('}') else {
            return Err(
                Problem::new("`${` has no closing `}`").hint("write `$${` for a literal `${`")
            );
        };
        parts.extend([
            StringPart::Text(before),
            StringPart::Variable(variable(name)?),
        ]);
        text = rest;
    }
    parts.push(StringPart::Text(text));
    parts.retain(|part| *part != StringPart::Text(""));
    Ok(parts)
}

fn variable(name: &str) -> Result<Variable<'_>, Problem> {
    let (head, tail) = name.split_at(name.find(['.', ':']).map_or(name.len(), |i| i + 1));
    Ok(match (head, tail) {
        ("root", _) => Variable::Root,
        ("dir", _) => Variable::Dir,
        ("profile", _) => Variable::Profile,
        ("out", _) => Variable::Out(None),
        ("inputs", _) => Variable::Inputs,
        ("input", _) => Variable::Input,
        ("stem", _) => Variable::Stem,
        ("cc", _) => Variable::Cc,
        ("cxx", _) => Variable::Cxx,
        ("source", _) => Variable::Source,
        ("project.", "name") => Variable::ProjectName,
        ("project.", "version") => Variable::ProjectVersion,
        (_, "") => return Err(unknown(name, head, tail)),
        ("option.", _) => Variable::Option(tail),
        ("check.", _) => Variable::Check(tail),
        ("env.", _) if !tail.contains('=') => Variable::Env(tail),
        ("property.", _) => Variable::Property(tail),
        ("file:", _) => Variable::File(tail),
        ("tool:", _) => Variable::Tool(tail),
        ("out:", _) => Variable::Out(Some(tail)),
        _ => return Err(unknown(name, head, tail)),
    })
}

fn unknown(name: &str, head: &str, tail: &str) -> Problem {
    let problem = Problem::new(format!("unknown variable `${{{name}}}`"));
    let from_cmake = match name {
        "CMAKE_SOURCE_DIR" | "PROJECT_SOURCE_DIR" => Some("root"),
        "CMAKE_CURRENT_SOURCE_DIR" | "CMAKE_CURRENT_LIST_DIR" => Some("dir"),
        "CMAKE_BINARY_DIR" | "CMAKE_CURRENT_BINARY_DIR" | "PROJECT_BINARY_DIR" => {
            Some("out:GENERATOR")
        }
        "PROJECT_NAME" => Some("project.name"),
        "PROJECT_VERSION" | "version" => Some("project.version"),
        "CMAKE_C_COMPILER" | "CC" => Some("cc"),
        "CMAKE_CXX_COMPILER" | "CXX" => Some("cxx"),
        "CMAKE_BUILD_TYPE" => Some("profile"),
        _ => None,
    };
    let filled = |form: &str| match form.strip_suffix(|c: char| c.is_ascii_uppercase()) {
        Some(family) => format!("{family}{tail}"),
        None => form.to_owned(),
    };
    let forms: Vec<String> = VARIABLES.iter().map(|(form, _)| filled(form)).collect();
    match from_cmake.or_else(|| forge_base::nearest(name, forms.iter().map(String::as_str))) {
        Some(meant) if meant != name => problem.hint(format!("did you mean `${{{meant}}}`?")),
        _ if head == name && !name.is_empty() => problem.hint(format!(
            "write `${{option.{name}}}` for an option, `${{env.{name}}}` for the environment, or `$${{{name}}}` for the text itself"
        )),
        _ => problem.hint("write `$${` for a literal `${`"),
    }
}
