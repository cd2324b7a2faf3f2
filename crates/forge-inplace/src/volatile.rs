//! Tells from the files that a configure run has used whether it may have asked for the time, for chance or for a download. No
//! trace shows those, so such a run is never restored from the cache.

use std::ffi::OsStr;
use std::path::Path;

const PROGRAMS: [&str; 13] = [
    "mktemp", "date", "hostname", "uuidgen", "curl", "wget", "ssh", "svn", "hg", "pip", "pip3",
    "conan", "vcpkg",
];

/// These are the first arguments of CMake's `string`, `file` and `cmake_host_system_information`.
const KEYWORDS: [&str; 4] = ["TIMESTAMP", "RANDOM", "DOWNLOAD", "RESULT"];

pub(crate) fn is_volatile(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if PROGRAMS.contains(&&*name) || name.starts_with("git-remote-") || name == "FetchContent.cmake"
    {
        return true;
    }
    // CMake's own modules use those only for the names of their trial files, and in their logs.
    let is_versioned = |part: &OsStr| {
        let version = part.as_encoded_bytes().strip_prefix(b"cmake-");
        version
            .and_then(<[u8]>::first)
            .is_some_and(u8::is_ascii_digit)
    };
    let is_module = path
        .iter()
        .zip(path.iter().skip(1))
        .any(|(above, part)| is_versioned(above) && part == "Modules");
    if is_module || name != "CMakeLists.txt" && !name.ends_with(".cmake") {
        return false;
    }
    let Ok(code) = std::fs::read(path) else {
        return true;
    };
    let code = String::from_utf8_lossy(&code);
    let lines = code.lines().map(|line| {
        if line.contains('"') {
            line
        } else {
            line.split('#').next().unwrap_or_default()
        }
    });
    let code = lines.collect::<Vec<_>>().join("\n");
    let mut first_arguments = code
        .split('(')
        .filter_map(|rest| rest.split_whitespace().next());
    code.contains("IS_NEWER_THAN")
        || first_arguments.any(|word| KEYWORDS.contains(&word.trim_matches('"')))
}
