//! Finds the gcov that goes with a compiler, and reads what it prints.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use forge_base::{Disk, FilePath, Problem};
use forge_toolchain::find_program;

use super::LineCounts;

/// The program and its leading arguments.
#[derive(Clone)]
pub(super) struct Gcov(Vec<OsString>);

impl Gcov {
    /// The notes' format changes with each version of gcc, so only the compiler's own gcov reads them. `words` start the
    /// compiler, after any wrapper.
    pub(super) fn for_compiler(
        words: &[OsString],
        notes: &Path,
        root: &Path,
    ) -> Result<Self, Problem> {
        let disk = Disk::new(root);
        if let Some(given) = std::env::var("GCOV")
            .ok()
            .filter(|text| !text.trim().is_empty())
        {
            let words = shlex::split(&given).filter(|words| !words.is_empty());
            let words =
                words.ok_or_else(|| Problem::new(format!("GCOV is not a command: {given}")))?;
            return Ok(Self(words.into_iter().map(Into::into).collect()));
        }
        let (first, compiler) = (&words[0], &words[words.len() - 1]);
        let ask = |flag: &str| {
            let output = Command::new(first)
                .args(&words[1..])
                .arg(flag)
                .stdin(Stdio::null())
                .output();
            let stdout = output.map(|output| output.stdout).unwrap_or_default();
            String::from_utf8_lossy(&stdout).trim().to_owned()
        };
        let version = ask("-dumpversion");
        let major = version.split(['.', '-']).next().unwrap_or_default();
        let is_clang = ask("--version").contains("clang");
        let tool = if is_clang { "llvm-cov" } else { "gcov" };
        let mut names = vec![format!("{tool}-{major}"), tool.to_owned()];
        if is_clang {
            names.insert(0, ask("-print-prog-name=llvm-cov"));
        } else if let Some(real) =
            find_program(&disk, compiler).and_then(|it| it.canonicalize().ok())
        {
            let name = real.file_name().unwrap_or_default().to_string_lossy();
            if let Some((prefix, suffix)) = name.rsplit_once("gcc").or(name.rsplit_once("g++")) {
                let beside = real.with_file_name(format!("{prefix}gcov{suffix}"));
                names.insert(0, beside.to_string_lossy().into_owned());
            }
        }
        let found = names.iter().find_map(|name| find_program(&disk, name));
        let program = found.ok_or_else(|| {
            Problem::new(format!(
                "{tool} was not found, and is needed to read {}",
                notes.display()
            ))
            .hint("install it, or name it as in `GCOV='llvm-cov-19 gcov' forge coverage`")
        })?;
        let mut words = vec![program.as_os_str().to_owned()];
        if is_clang {
            words.push("gcov".into());
        }
        Ok(Self(words))
    }

    /// The counts of each source of one object. Code that has never run has notes alone, and all its counts are 0.
    pub(super) fn read(&self, notes: &FilePath) -> Result<Vec<(FilePath, LineCounts)>, Problem> {
        let program = Path::new(&self.0[0]);
        let mut command = Command::new(program);
        command
            .args(&self.0[1..])
            .arg("--stdout")
            .arg(Path::new(".").join(notes));
        let output = command.env("LC_ALL", "C").stdin(Stdio::null()).output();
        let output = output.map_err(|error| Problem::io("run", program, &error))?;
        if !output.status.success() {
            return Err(
                Problem::new(format!("{} could not read {notes}", program.display()))
                    .hint(String::from_utf8_lossy(&output.stderr).trim())
                    .hint("it must be of the compiler's version; `GCOV` names another"),
            );
        }
        Ok(parse(&output.stdout))
    }
}

/// Each line is `COUNT:NUMBER:TEXT`, and those with the number 0 describe the file. A template's lines come again for each
/// of its instances, after their sum.
fn parse(listing: &[u8]) -> Vec<(FilePath, LineCounts)> {
    let mut files: Vec<(FilePath, LineCounts)> = Vec::new();
    for line in listing.split(|&byte| byte == b'\n') {
        let mut fields = line.splitn(3, |&byte| byte == b':');
        let mut field = || str::from_utf8(fields.next()?).ok().map(str::trim);
        let (Some(count), Some(Ok(number))) = (field(), field().map(str::parse)) else {
            continue;
        };
        if number == 0 {
            if let Some(path) = fields.next().and_then(|text| text.strip_prefix(b"Source:")) {
                files.push((FilePath::from_bytes(path), LineCounts::new()));
            }
            continue;
        }
        let count = match count {
            "#####" | "=====" => Some(0),
            digits => digits.trim_end_matches('*').parse().ok(),
        };
        if let (Some(count), Some((_, counts))) = (count, files.last_mut()) {
            counts.entry(number).or_insert(count);
        }
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_templates_line_has_the_sum_of_its_instances() {
        let listing = b"        -:    0:Source:a:b.h\n        -:    1:template <class T>\n       3*:    2:T f(T);\n\
            ------------------\n_Z1fIiET_S0_:\n        1:    2:T f(T);\n    #####:    3:  1:  4:x\n    =====:    5:throw;\n";
        let counts = LineCounts::from([(2, 3), (3, 0), (5, 0)]);
        assert_eq!(parse(listing), [("a:b.h".into(), counts)]);
    }
}
