//! A forge that runs while the test goes on.

use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use crate::Run;

/// A running forge, which is killed when this is dropped.
pub struct Background {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

/// Waits for `condition`, far longer than it should ever take.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(
            began.elapsed() < Duration::from_secs(60),
            "it never happened that {what}"
        );
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Whether the process with this id exists and has not ended.
pub fn is_alive(id: &str) -> bool {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", id.trim())).unwrap_or_default();
    stat.rsplit_once(") ")
        .is_some_and(|(_, rest)| !rest.starts_with('Z'))
}

impl Background {
    pub fn start(command: &mut Command, logs: &Path) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new_in(logs).unwrap());
        let child = command
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap())
            .spawn()
            .unwrap();
        Self {
            child,
            stdout,
            stderr,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        Run::of(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())])).ok();
    }

    /// What it has said so far.
    pub fn said(&self) -> Run {
        let text = |file: &NamedTempFile| {
            String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
        };
        Run {
            status: None,
            stdout: text(&self.stdout),
            stderr: text(&self.stderr),
        }
    }

    /// Waits until stderr has held `text` this many times.
    #[track_caller]
    pub fn await_text(&self, text: &str, count: usize) {
        eventually(&format!("forge said {text:?} {count} times"), || {
            self.said().stderr.matches(text).count() >= count
        });
    }

    pub fn wait(mut self) -> Run {
        eventually("forge ended", || self.child.try_wait().unwrap().is_some());
        Run {
            status: self.child.wait().unwrap().code(),
            ..self.said()
        }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("forge said:\n{}", self.said().stderr);
        }
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
