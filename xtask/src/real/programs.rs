//! Shows that what each real project builds really works.

use anyhow::{Result, ensure};

use super::{Checkout, Project};
use crate::shell::{self, Run, command};

/// Runs the project's programs, and says what they did.
pub(super) fn check(project: Project, checkout: &Checkout<'_>) -> Result<&'static str> {
    let run = |name: &str, args: &[&str]| {
        command(checkout.program(name), &checkout.root)
            .args(args)
            .text()
    };
    match project {
        Project::Lua => {
            expect(&run("host", &["squares.lua"])?, "Lua 5.4: 1 4 9 16 25 1.41")?;
            Ok("a script runs")
        }
        Project::Googletest => {
            for number in 1..=10 {
                expect(&run(&format!("sample{number}"), &[])?, "[  PASSED  ]")?;
            }
            Ok("its ten samples pass")
        }
        Project::Leveldb => leveldb(checkout),
        Project::Libgit2 => libgit2(checkout),
        Project::Zstd => {
            for (name, shared) in [("round-trip-static", false), ("round-trip-shared", true)] {
                expect(&run(name, &[])?, "zstd 1.6.0: round trip ok")?;
                let loaded = command("ldd", &checkout.root)
                    .arg(checkout.program(name))
                    .text()?;
                let ours = loaded
                    .lines()
                    .any(|line| line.contains("libzstd.so.1") && line.contains("build/debug"));
                ensure!(
                    ours == shared,
                    "{name} loads the wrong libraries:\n{loaded}"
                );
            }
            Ok("a round trip works, static and shared")
        }
    }
}

fn expect(printed: &str, wanted: &str) -> Result<()> {
    ensure!(
        printed.contains(wanted),
        "expected {wanted:?}, but the program printed:\n{}",
        shell::tail(printed)
    );
    Ok(())
}

fn leveldb(checkout: &Checkout<'_>) -> Result<&'static str> {
    let (report, scratch) = (checkout.home.join("junit.xml"), tempfile::tempdir()?);
    checkout
        .forge()
        .args(["test", "--junit"])
        .arg(&report)
        .env("TEST_TMPDIR", scratch.path())
        .text()?;
    let report = shell::read(&report)?;
    let tests = report.matches("<testcase ").count();
    ensure!(
        tests == 30 && !report.contains("<failure"),
        "expected 30 passes, but the report is:\n{report}"
    );
    Ok("its 30 tests pass")
}

fn libgit2(checkout: &Checkout<'_>) -> Result<&'static str> {
    let repository = checkout.home.join("repository");
    shell::write(&repository.join("note"), "packed by git, read by git2\n")?;
    let git = |args: &[&str]| {
        let identity = [
            "-c",
            "user.name=Test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        ];
        command("git", &repository).args(identity).args(args).text()
    };
    for args in [
        &["init"][..],
        &["add", "note"],
        &["commit", "-m", "Add a note"],
        &["gc"],
    ] {
        git(args)?;
    }
    let git2 = |args: &[&str]| {
        command(checkout.program("git2"), &repository)
            .args(args)
            .text()
    };
    expect(
        &git2(&["cat-file", "-p", "HEAD:note"])?,
        "packed by git, read by git2",
    )?;
    expect(
        &git2(&["hash-object", "note"])?,
        &git(&["hash-object", "note"])?,
    )?;
    Ok("git2 reads a packed repository")
}
