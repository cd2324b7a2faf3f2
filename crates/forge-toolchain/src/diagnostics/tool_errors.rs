//! Parses the messages of gcc, clang, GNU ld, gold, lld and mold to learn what they could not find.

use forge_base::Command;

/// A link can lack thousands of symbols, and the first few are enough for advice.
const MOST: usize = 50;

/// An error in a tool's output that a change to the manifest may fix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ToolError {
    /// A header that was not found, as the `#include` names it.
    Header(String),
    /// An undefined symbol, as the linker shows it. A C++ name is demangled.
    Symbol(String),
    /// A library that was not found, by the name that followed `-l`.
    Library(String),
    /// A source uses C++ modules, and was not compiled for them.
    Modules,
    /// A symbol that two objects define.
    Duplicate(String),
    /// The code needs the C++ standard of this year, such as `20`.
    Standard(String),
}

impl ToolError {
    /// The distinct errors in the `log` of a `command` that failed.
    pub fn all_in(log: &str, command: Option<&Command>) -> Vec<Self> {
        let mut all = Vec::new();
        for error in log.lines().filter_map(Self::of_line) {
            if !all.contains(&error) && all.len() < MOST {
                all.push(error);
            }
        }
        // If the compile already uses a new enough standard, the real cause is a missing include.
        if let Some(own) = command.and_then(cxx_standard)
            && own != "98"
        {
            all.retain(|error| !matches!(error, Self::Standard(year) if own >= year.as_str()));
        }
        all
    }

    fn of_line(line: &str) -> Option<Self> {
        if is_about_modules(line) {
            return Some(Self::Modules);
        }
        if let Some(name) = missing_header(line) {
            return Some(Self::Header(unquoted(name)));
        }
        if let Some(year) = needed_standard(line) {
            return Some(Self::Standard(year));
        }
        if let Some(rest) = after(line, &["multiple definition of ", "duplicate symbol: "]) {
            // GNU ld goes on after a semicolon, and mold names the objects first.
            let name = rest.split(';').next()?.rsplit(": ").next()?;
            return Some(Self::Duplicate(unquoted(name)));
        }
        let undefined = [
            "undefined reference to symbol ",
            "undefined reference to ",
            "undefined symbol: ",
        ];
        if let Some(name) = after(line, &undefined) {
            return Some(Self::Symbol(unquoted(name.split('@').next()?)));
        }
        let name = after(
            line,
            &[
                "cannot find -l",
                "unable to find library -l",
                "library not found: ",
            ],
        )?;
        Some(Self::Library(name.split(':').next()?.to_owned()))
    }
}

/// What follows the first of `marks` that `line` holds.
fn after<'a>(line: &'a str, marks: &[&str]) -> Option<&'a str> {
    let (_, rest) = marks.iter().find_map(|mark| line.split_once(mark))?;
    Some(rest.trim())
}

fn unquoted(text: &str) -> String {
    text.trim_matches(['`', '\'', '‘', '’']).to_owned()
}

fn is_about_modules(line: &str) -> bool {
    if line.contains("only available with") && line.contains("-fmodules") {
        return true;
    }
    let Some(error) = after(line, &["error: "]) else {
        return false;
    };
    error.starts_with("module '") && error.ends_with("' not found")
        || error.starts_with("unknown type name 'import'")
        || error.starts_with("unknown type name 'module'")
}

fn missing_header(line: &str) -> Option<&str> {
    let error = after(line, &["error: "])?;
    if line.contains("fatal error")
        && let Some(name) = error.strip_suffix(": No such file or directory")
    {
        return Some(name);
    }
    let (name, _) = error.split_once(" file not found")?;
    Some(name)
}

/// The last two digits of the year of the C++ standard that `line` asks for.
fn needed_standard(line: &str) -> Option<String> {
    const CXX20_NAMES: [&str; 5] = ["span", "ranges", "views", "numbers", "jthread"];
    if line.contains("only available")
        && let Some(rest) = after(line, &["only available from C++", "-std=c++", "-std=gnu++"])
        && let Some(year) = rest.get(..2)
    {
        return Some(year.replace("2a", "20").replace("2b", "23"));
    }
    let plain = line.replace(['‘', '’'], "'");
    let is_named =
        |name| plain.contains(&format!("'{name}'")) || plain.contains(&format!("'std::{name}'"));
    if line.contains("error: ") && plain.contains("'std") && CXX20_NAMES.into_iter().any(is_named) {
        return Some("20".to_owned());
    }
    None
}

/// What follows the `++` in the last flag of `command` that chooses a C++ standard.
fn cxx_standard(command: &Command) -> Option<&str> {
    let (_, year) = command
        .args
        .iter()
        .rev()
        .find_map(|word| word.to_str()?.strip_prefix("-std=")?.split_once("++"))?;
    Some(year)
}

/// Whether `command` precompiles a header as C.
pub fn precompiles_c_header(command: &Command) -> bool {
    command.args.iter().any(|word| word == "c-header")
}

/// Whether a command, or a tool that it ran, died as one does when memory runs out. `failure` says how it ended.
pub fn lacks_memory(log: &[u8], failure: &str) -> bool {
    const SIGNS: [&str; 6] = [
        "Killed signal terminated program",
        "terminated with signal 9",
        "unable to execute command: Killed",
        "virtual memory exhausted",
        "out of memory allocating",
        "LLVM ERROR: out of memory",
    ];
    let log = String::from_utf8_lossy(log);
    failure.ends_with("was killed")
        || failure.ends_with("status 137")
        || SIGNS.iter().any(|sign| log.contains(sign))
}

#[cfg(test)]
mod tests {
    use super::ToolError;

    #[test]
    fn the_tools_word_one_error_in_their_own_ways() {
        let header = "a.c:1:10: fatal error: x.h: No such file or directory\na.c:1:10: fatal error: 'x.h' file not found";
        let symbol = "a.c:(.text+0x5): undefined reference to `f(int)'\nld.lld: error: undefined symbol: f(int)";
        let library = "/usr/bin/ld: cannot find -lz: No such file or directory\nld.lld: error: unable to find library -lz";
        assert_eq!(
            ToolError::all_in(header, None),
            [ToolError::Header("x.h".into())]
        );
        assert_eq!(
            ToolError::all_in(symbol, None),
            [ToolError::Symbol("f(int)".into())]
        );
        assert_eq!(
            ToolError::all_in(library, None),
            [ToolError::Library("z".into())]
        );
    }
}
