//! Tells whether this machine can do what a test needs. A program may be installed without its
//! run-time libraries, its C++ half or its plugins, so its name alone proves little.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, OnceLock};

/// Reports that a test is skipped for lack of `what`, and gives false. Under `CI=true` it fails the test.
pub fn lacks(what: &str) -> bool {
    assert!(
        std::env::var("CI").as_deref() != Ok("true"),
        "this test needs {what}"
    );
    // This writes straight to stderr, because the test harness would capture `eprintln!`.
    _ = std::io::stderr().write_all(format!("skipped: this test needs {what}\n").as_bytes());
    false
}

/// Whether all of `tools` are on `PATH`. For a compiler, [`can_build`] is the better question.
pub fn has_tools(tools: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_missing =
        |tool: &&&str| !std::env::split_paths(&path).any(|dir| dir.join(tool).exists());
    let missing: Vec<_> = tools.iter().filter(is_missing).collect();
    missing.is_empty() || lacks(&format!("{missing:?}"))
}

/// Whether a shell script succeeds in a scratch folder that holds `main.c` and `main.cpp`, which use
/// their standard libraries. Each script runs once.
pub fn can(script: &str) -> bool {
    static ANSWERS: Mutex<BTreeMap<String, Arc<OnceLock<bool>>>> = Mutex::new(BTreeMap::new());
    let answer = Arc::clone(
        ANSWERS
            .lock()
            .unwrap()
            .entry(script.to_owned())
            .or_default(),
    );
    *answer.get_or_init(|| succeeds(script)) || lacks(&format!("`{script}` to work"))
}

fn succeeds(script: &str) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let c = "#include <stdio.h>\nint main(void) { return puts(\"\") < 0; }\n";
    let cxx = "#include <string>\nint main(int n, char **) { return std::to_string(n).empty(); }\n";
    std::fs::write(folder.path().join("main.c"), c).unwrap();
    std::fs::write(folder.path().join("main.cpp"), cxx).unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-ec", script]).current_dir(folder.path());
    shell
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    shell.status().is_ok_and(|status| status.success())
}

fn build_script(compiler: &str) -> String {
    format!(
        "{compiler} {} -o main.exe",
        if compiler.contains("++") {
            "main.cpp"
        } else {
            "main.c"
        }
    )
}

/// Whether a compiler with its flags, such as `clang -fsanitize=address`, compiles and links a
/// program. The program is C++ if the command holds `++`.
pub fn can_build(compiler: &str) -> bool {
    can(&build_script(compiler))
}

/// Whether that program also runs behind `runner`, which may be empty.
pub fn can_run(compiler: &str, runner: &str) -> bool {
    can(&format!("{}; {runner} ./main.exe", build_script(compiler)))
}

/// Whether forge can trace commands here.
pub fn can_trace() -> bool {
    forge_trace::check_support()
        .map_or_else(|reason| lacks(&format!("tracing ({reason})")), |()| true)
}
