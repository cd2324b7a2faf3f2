//! Takes apart the symbol names that linkers print, and knows which system libraries define which.

use std::path::{Path, PathBuf};

use LinkRequirement::{Flag, Library, Threads};

/// What a link needs in order to find a symbol of the system's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkRequirement {
    Threads,
    /// A library, by the name that follows `-l`.
    Library(&'static str),
    Flag(&'static str),
}

/// The functions of the maths library. Each also exists with `f` or `l` at its end.
const MATH: &str = "acos acosh asin asinh atan atan2 atanh cabs cbrt ceil cexp copysign cos cosh cpow csqrt erf erfc exp \
    exp2 expm1 fabs fdim fegetround fesetround floor fma fmax fmin fmod hypot ilogb lgamma llrint llround log log10 log1p \
    log2 logb lrint lround nan nearbyint nextafter pow remainder remquo rint round sin sincos sinh sqrt tan tanh tgamma trunc";

/// Prefixes of symbol names, each with what a link needs to find them.
const SYSTEM: [(&[&str], LinkRequirement); 11] = [
    (&["pthread_", "sem_", "thrd_", "mtx_", "cnd_"], Threads),
    (
        &["dlopen", "dlsym", "dlclose", "dlerror", "dladdr"],
        Library("dl"),
    ),
    (&["shm_", "mq_", "aio_", "timer_"], Library("rt")),
    (&["__atomic_"], Library("atomic")),
    (
        &[
            "deflate",
            "inflate",
            "gzopen",
            "zlibVersion",
            "adler32",
            "crc32",
            "compress2",
            "uncompress",
        ],
        Library("z"),
    ),
    (&["initscr", "endwin", "stdscr"], Library("ncurses")),
    (&["readline", "add_history"], Library("readline")),
    (&["BZ2_"], Library("bz2")),
    (&["tgetent", "tputs", "setupterm"], Library("tinfo")),
    (&["omp_", "GOMP_", "__kmpc_"], Flag("-fopenmp")),
    (
        &[
            "std::",
            "operator new",
            "operator delete",
            "__cxa_",
            "__gxx_personality",
        ],
        Library("stdc++"),
    ),
];

/// Prefixes of symbol names, each with a library whose own name does not start in the same way.
const UNLIKE_THEIR_LIBRARY: [(&str, &str); 5] = [
    ("X", "X11"),
    ("gl", "GL"),
    ("EVP_", "crypto"),
    ("SHA", "crypto"),
    ("XML_", "expat"),
];

/// A symbol as a linker prints it, such as `geometry::Shape::area() const`.
#[derive(Clone, Copy, Debug)]
pub struct SymbolName<'a>(pub &'a str);

impl<'a> SymbolName<'a> {
    /// The name with its namespaces and classes, and without its parameters and ABI tags.
    pub fn qualified(self) -> &'a str {
        self.0.split(['(', '[']).next().unwrap_or_default()
    }

    /// The last identifier of the name, as a definition would spell it.
    pub fn unqualified(self) -> &'a str {
        self.qualified()
            .rsplit([':', ' '])
            .next()
            .unwrap_or_default()
    }

    /// The class or namespace that directly holds it.
    pub fn scope(self) -> Option<&'a str> {
        self.qualified().rsplit("::").nth(1)
    }

    /// Whether the name shows C++ linkage. A variable outside any namespace has one name in both languages.
    pub fn is_cxx(self) -> bool {
        self.qualified() != self.0 || self.0.contains("::")
    }

    /// Whether it is in the namespace of the C++ standard library.
    pub fn is_in_std(self) -> bool {
        self.0.starts_with("std::")
    }

    /// What links it, if it belongs to a well-known system library.
    pub fn system_requirement(self) -> Option<LinkRequirement> {
        let is_it = |name| matches!(self.0.strip_prefix(name), Some("" | "f" | "l"));
        if MATH.split_whitespace().any(is_it) {
            return Some(Library("m"));
        }
        let (_, requirement) = SYSTEM
            .iter()
            .find(|(starts, _)| starts.iter().any(|start| self.0.starts_with(start)))?;
        Some(*requirement)
    }

    /// Whether the name of `library` suggests that it defines this symbol.
    pub fn may_belong_to(self, library: &str) -> bool {
        let start = self.0.chars().take(3).collect::<String>().to_lowercase();
        library.to_lowercase().starts_with(&start)
            || UNLIKE_THEIR_LIBRARY
                .iter()
                .any(|(start, name)| self.0.starts_with(start) && *name == library)
    }

    /// Whether the string table in a library's `contents` has this name, as a definition or as a reference.
    pub fn occurs_in(self, contents: &[u8]) -> bool {
        memchr::memmem::find(contents, format!("{}\0", self.0).as_bytes()).is_some()
    }
}

/// The usual folders of this machine's libraries.
pub fn usual_library_folders() -> Vec<PathBuf> {
    let own = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    [
        "/usr/local/lib",
        &own,
        "/usr/lib64",
        "/usr/lib",
        "/usr/share",
    ]
    .map(PathBuf::from)
    .into()
}

/// The name that `-l` takes for `file`, if that is a shared library of this machine's.
pub fn shared_library_name(file: &Path) -> Option<&str> {
    file.file_name()?
        .to_str()?
        .strip_prefix("lib")?
        .strip_suffix(".so")
}
