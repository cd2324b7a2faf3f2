//! Tells which language, standard or system the name of a header or a predefined macro belongs to.

/// The headers that came with C++20 and that programs commonly use.
const CXX20_HEADERS: [&str; 10] = [
    "concepts",
    "ranges",
    "span",
    "compare",
    "bit",
    "numbers",
    "coroutine",
    "format",
    "latch",
    "source_location",
];

/// The starts of the names of headers that only other systems have.
const FOREIGN_HEADERS: [&str; 10] = [
    "windows.h",
    "winsock",
    "ws2tcpip.h",
    "direct.h",
    "tchar.h",
    "mach/",
    "mach-o/",
    "corefoundation/",
    "emscripten",
    if cfg!(target_arch = "x86_64") {
        "arm_neon.h"
    } else {
        "immintrin.h"
    },
];

/// Macros that only the compilers of other systems define.
const FOREIGN_MACROS: [&str; 16] = [
    "_WIN32",
    "_WIN64",
    "WIN32",
    "WIN64",
    "_WINDOWS",
    "_MSC_VER",
    "__MINGW32__",
    "__CYGWIN__",
    "__APPLE__",
    "__MACH__",
    "__EMSCRIPTEN__",
    "__wasi__",
    "__FreeBSD__",
    "__OpenBSD__",
    "__sun",
    "_AIX",
];

/// Whether `header` is one of the C++ library's that beginners meet first.
pub fn is_common_cxx_header(header: &str) -> bool {
    const HEADERS: &str = "algorithm array bits/stdc++.h cassert chrono cmath cstddef cstdint cstdio cstdlib cstring \
        fstream functional iomanip iostream list map memory set sstream string thread unordered_map utility vector";
    HEADERS.split_whitespace().any(|known| known == header)
}

pub fn is_cxx20_header(name: &str) -> bool {
    CXX20_HEADERS.contains(&name)
}

/// Whether only another system or processor than this one has the header.
pub fn is_foreign_header(name: &str) -> bool {
    let name = name.to_lowercase();
    FOREIGN_HEADERS.iter().any(|start| name.starts_with(start))
}

/// Whether only the compilers of other systems define the macro.
pub fn is_foreign_macro(name: &str) -> bool {
    FOREIGN_MACROS.contains(&name)
}
