//! Parses language standards, compares them by year, and writes the `-std` flag that a given compiler accepts.

use std::fmt;

use forge_base::Problem;

use crate::{CompilerIdentity, Family, Language};

/// Each standard's year, with its final name and then its other names.
type Table = &'static [(u16, &'static [&'static str])];

const C: Table = &[
    (1989, &["89", "90"]),
    (1999, &["99", "9x"]),
    (2011, &["11", "1x"]),
    (2017, &["17", "18"]),
    (2023, &["23", "2x"]),
    (2029, &["2y"]),
];

const CXX: Table = &[
    (1998, &["98"]),
    (2003, &["03"]),
    (2011, &["11", "0x"]),
    (2014, &["14", "1y"]),
    (2017, &["17", "1z"]),
    (2020, &["20", "2a"]),
    (2023, &["23", "2b"]),
    (2026, &["26", "2c"]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Standard {
    cxx: bool,
    year: u16,
    gnu: bool,
}

impl Standard {
    /// Reads `c11`, `gnu++17`, `c++2b` or a bare `17` as a standard of `language`.
    pub fn parse(language: Language, text: &str) -> Result<Self, Problem> {
        let cxx = language == Language::Cxx;
        let (table, name, plus) = if cxx {
            (CXX, "C++", "++")
        } else {
            (C, "C", "")
        };
        let lower = text.to_ascii_lowercase();
        let after = |dialect: &str| {
            lower
                .strip_prefix(dialect)
                .and_then(|rest| rest.strip_prefix(plus))
        };
        let number = after("gnu").or_else(|| after("c")).unwrap_or(&lower);
        match table.iter().find(|(_, names)| names.contains(&number)) {
            Some(&(year, _)) => Ok(Self {
                cxx,
                year,
                gnu: after("gnu").is_some(),
            }),
            None => {
                let valid: Vec<_> = table
                    .iter()
                    .map(|(_, names)| format!("c{plus}{}", names[0]))
                    .collect();
                Err(
                    Problem::new(format!("`{text}` is not a {name} standard")).hint(format!(
                        "use one of {}, or the same with `gnu{plus}` for `c{plus}`",
                        valid.join(", ")
                    )),
                )
            }
        }
    }

    pub fn year(self) -> u16 {
        self.year
    }

    /// The later of the two standards, in this one's dialect.
    #[must_use]
    pub fn raised_to(self, least: Self) -> Self {
        Self {
            year: self.year.max(least.year),
            ..self
        }
    }

    pub(crate) fn applies_to(self, language: Language) -> bool {
        language == if self.cxx { Language::Cxx } else { Language::C }
    }

    /// The `-std=` flag, with the draft's name for a compiler that is older than the final one.
    pub(crate) fn flag(self, compiler: &CompilerIdentity) -> String {
        let (gcc, clang) = match (self.cxx, self.year) {
            (false, 2023) => (14, 18),
            (true, 2017) => (5, 5),
            (true, 2020) => (10, 10),
            (true, 2023) => (11, 17),
            (true, 2026) => (14, 17),
            _ => (0, 0),
        };
        let known_since = if compiler.family == Family::Gcc {
            gcc
        } else {
            clang
        };
        format!(
            "-std={}",
            self.spelled(usize::from(compiler.major() < known_since))
        )
    }

    fn spelled(self, choice: usize) -> String {
        let (table, plus) = if self.cxx { (CXX, "++") } else { (C, "") };
        let number = table
            .iter()
            .find(|(year, _)| *year == self.year)
            .map_or("", |(_, names)| names[choice]);
        format!("{}{plus}{number}", if self.gnu { "gnu" } else { "c" })
    }
}

impl fmt::Display for Standard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standard_is_raised_by_year_and_keeps_its_dialect() {
        let cxx = |text| Standard::parse(Language::Cxx, text).unwrap();
        assert_eq!(
            cxx("gnu++98").raised_to(cxx("c++11")).to_string(),
            "gnu++11"
        );
        assert_eq!(cxx("c++2a").raised_to(cxx("gnu++98")).to_string(), "c++20");
        assert_eq!(cxx("17"), cxx("C++17"));
    }

    #[test]
    fn a_standard_of_the_other_language_is_refused() {
        assert!(Standard::parse(Language::C, "c++17").is_err());
        assert!(Standard::parse(Language::Cxx, "c11").unwrap_err().hints[0].contains("c++11"));
    }
}
