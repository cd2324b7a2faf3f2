//! Holds the table of the profiles that every project has.

/// A profile that needs no `[profile.NAME]`. A table of its name adds to it.
#[derive(Debug)]
pub struct BuiltInProfile {
    pub name: &'static str,
    /// The profile whose flags come first. A later `-O` overrides an inherited one.
    pub parent: Option<&'static str>,
    pub flags: &'static [&'static str],
    /// The `CMAKE_BUILD_TYPE` that it chooses. A profile that neither has nor inherits one is CMake's `Debug`.
    pub cmake_build_type: Option<&'static str>,
    /// Whether a condition that nearly names it is refused as a misspelling. The sanitizers' names are too close to
    /// those that projects choose for their own profiles, such as `msan`.
    pub catches_misspellings: bool,
}

impl BuiltInProfile {
    /// The profile that is used when none is asked for.
    pub const DEBUG: &'static str = "debug";
    /// The profile that `--release` asks for.
    pub const RELEASE: &'static str = "release";

    pub const ALL: &'static [Self] = &[
        Self {
            name: Self::DEBUG,
            parent: None,
            flags: &["-g"],
            cmake_build_type: None,
            catches_misspellings: true,
        },
        Self {
            name: "asan",
            parent: Some(Self::DEBUG),
            flags: &["-fsanitize=address,undefined", "-fno-omit-frame-pointer"],
            cmake_build_type: None,
            catches_misspellings: false,
        },
        Self {
            name: "tsan",
            parent: Some(Self::DEBUG),
            flags: &["-fsanitize=thread"],
            cmake_build_type: None,
            catches_misspellings: false,
        },
        Self {
            name: "coverage",
            parent: Some(Self::DEBUG),
            flags: &["--coverage"],
            cmake_build_type: None,
            catches_misspellings: true,
        },
        Self {
            name: Self::RELEASE,
            parent: None,
            flags: &["-O3", "-DNDEBUG"],
            cmake_build_type: Some("Release"),
            catches_misspellings: true,
        },
        Self {
            name: "relwithdebinfo",
            parent: Some(Self::RELEASE),
            flags: &["-O2", "-g"],
            cmake_build_type: Some("RelWithDebInfo"),
            catches_misspellings: true,
        },
        Self {
            name: "minsize",
            parent: Some(Self::RELEASE),
            flags: &["-Os"],
            cmake_build_type: Some("MinSizeRel"),
            catches_misspellings: true,
        },
    ];

    pub fn named(name: &str) -> Option<&'static Self> {
        Self::ALL.iter().find(|profile| profile.name == name)
    }

    /// The name of the profile that stands for a `CMAKE_BUILD_TYPE`, in any letter case.
    pub fn for_cmake_build_type(build_type: &str) -> &'static str {
        let stands_for_it = |profile: &&Self| {
            profile
                .cmake_build_type
                .is_some_and(|own| own.eq_ignore_ascii_case(build_type))
        };
        Self::ALL
            .iter()
            .find(stands_for_it)
            .map_or(Self::DEBUG, |profile| profile.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reference_names_each_profile_and_its_flags() {
        let text = crate::sections::PROFILE.doc;
        for profile in BuiltInProfile::ALL {
            assert!(text.contains(&format!("`{}`", profile.name)));
            assert!(text.contains(&format!("`{}`", profile.flags.join(" "))));
        }
    }
}
