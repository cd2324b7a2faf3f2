//! Parses the messages of gcc, clang, GNU ld, gold, lld and mold to learn what they could not find.

/// A link can lack thousands of symbols, and the first few are enough for advice.
const MOST: usize = 50;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ToolError {
    Header(String),
    /// As the linker shows it: demangled, if it is C++'s.
    Symbol(String),
    /// What followed `-l`.
    Library(String),
    /// A source uses C++ modules, and was not compiled for them.
    Modules,
    /// A symbol that two objects define.
    Duplicate(String),
    /// The code needs the C++ standard of this year, such as `20`.
    Standard(String),
}

impl ToolError {
    pub(super) fn all_in(log: &[u8]) -> Vec<Self> {
        let plain = anstream::adapter::strip_bytes(log).into_vec();
        let mut all = Vec::new();
        for tool_error in String::from_utf8_lossy(&plain)
            .lines()
            .filter_map(Self::of_line)
        {
            if !all.contains(&tool_error) && all.len() < MOST {
                all.push(tool_error);
            }
        }
        all
    }

    fn of_line(line: &str) -> Option<Self> {
        let after = |mark: &str| line.split_once(mark).map(|(_, rest)| rest.trim());
        let unquoted = |text: &str| text.trim_matches(['`', '\'', '‘', '’']).to_owned();
        let is_of_modules = |rest: &str| {
            rest.starts_with("module '") && rest.ends_with("' not found")
                || ["unknown type name 'import'", "unknown type name 'module'"]
                    .iter()
                    .any(|start| rest.starts_with(start))
        };
        if line.contains("only available with") && line.contains("-fmodules")
            || after("error: ").is_some_and(is_of_modules)
        {
            return Some(Self::Modules);
        }
        if let Some(rest) = after("error: ") {
            let missing = rest
                .strip_suffix(": No such file or directory")
                .filter(|_| line.contains("fatal error"));
            if let Some(name) =
                missing.or_else(|| rest.split_once(" file not found").map(|(name, _)| name))
            {
                return Some(Self::Header(unquoted(name)));
            }
        }
        if let Some(year) = ["only available from C++", "-std=c++", "-std=gnu++"]
            .into_iter()
            .filter(|_| line.contains("only available"))
            .find_map(after)
            .and_then(|rest| rest.get(..2))
        {
            return Some(Self::Standard(year.replace("2a", "20").replace("2b", "23")));
        }
        let plain = line.replace(['‘', '’'], "'");
        let is_of_cxx20 = |name| {
            plain.contains(&format!("'{name}'")) || plain.contains(&format!("'std::{name}'"))
        };
        if line.contains("error: ")
            && plain.contains("'std")
            && ["span", "ranges", "views", "numbers", "jthread"]
                .into_iter()
                .any(is_of_cxx20)
        {
            return Some(Self::Standard("20".to_owned()));
        }
        if let Some(name) = ["multiple definition of ", "duplicate symbol: "]
            .into_iter()
            .find_map(after)
        {
            // GNU ld goes on after a semicolon, and mold names the objects first.
            return Some(Self::Duplicate(unquoted(
                name.split(';').next()?.rsplit(": ").next()?,
            )));
        }
        let symbol = [
            "undefined reference to symbol ",
            "undefined reference to ",
            "undefined symbol: ",
        ];
        if let Some(name) = symbol.into_iter().find_map(after) {
            return Some(Self::Symbol(unquoted(name.split('@').next()?)));
        }
        let name = [
            "cannot find -l",
            "unable to find library -l",
            "library not found: ",
        ]
        .into_iter()
        .find_map(after)?;
        Some(Self::Library(name.split(':').next()?.to_owned()))
    }
}

/// Whether a command, or a tool that it ran, died as one does when memory runs out.
pub(crate) fn lacks_memory(log: &[u8], failure: &str) -> bool {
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
