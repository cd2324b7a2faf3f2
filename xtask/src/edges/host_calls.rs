//! Finds code outside the host layer that depends on the operating system.

use super::modules::Module;

/// The crates and modules that only the host layer may name.
const SYSTEM_PATHS: [&[&str]; 4] = [&["std", "os"], &["libc"], &["rustix"], &["signal_hook"]];

pub(super) fn faults(root: &Module) -> Vec<String> {
    let mut faults = Vec::new();
    for module in root.with_descendants() {
        let mut report = |what: &str| {
            let file = module.file.display();
            faults.push(format!("{file}: {what} belongs in forge-host"));
        };
        for system in SYSTEM_PATHS {
            if module
                .paths
                .iter()
                .any(|path| path.iter().take(system.len()).eq(system))
            {
                report(&system.join("::"));
            }
        }
        let names_proc = |text: &String| text.contains("\"/proc/") || text.contains("\"/proc\"");
        if module.literals.iter().any(names_proc) {
            report("a path in /proc");
        }
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::{Module, faults};

    #[test]
    fn code_counts_and_comments_and_tests_do_not() {
        let root = Module::from_texts(&[
            (
                "lib.rs",
                "mod a; mod b; use std::{fs, os::unix::ffi::OsStrExt};",
            ),
            (
                "a.rs",
                r#"fn f() { libc::getpid(); format!("/proc/{id}"); }"#,
            ),
            (
                "b.rs",
                "/// Reads \"/proc/stat\".\nfn g() {} #[cfg(test)] mod tests { use std::os::fd; }",
            ),
        ]);
        let expected = [
            "lib.rs: std::os belongs in forge-host",
            "a.rs: libc belongs in forge-host",
            "a.rs: a path in /proc belongs in forge-host",
        ];
        assert_eq!(faults(&root), expected);
    }
}
