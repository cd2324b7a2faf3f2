//! What a finished command said.

use std::process::Command;

use serde_json::Value;

#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// Asserts that stdout or stderr holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no {text:?} in:\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// The JSON lines of stdout.
    pub fn messages(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .filter(Value::is_object)
            .collect()
    }

    /// The actions with this status, sorted: `compile SOURCE`, or the kind and the target.
    pub fn actions(&self, status: &str) -> Vec<String> {
        let line = |action: &Value| {
            let name = if action["kind"] == "compile" {
                &action["source"]
            } else {
                &action["target"]
            };
            format!(
                "{} {}",
                action["kind"].as_str().unwrap(),
                name.as_str().unwrap()
            )
        };
        let is_wanted =
            |message: &&Value| message["type"] == "action" && message["status"] == status;
        let mut lines: Vec<String> = self.messages().iter().filter(is_wanted).map(line).collect();
        lines.sort();
        lines
    }

    /// Asserts that just these actions really ran.
    #[track_caller]
    pub fn ran(self, expected: &[&str]) -> Self {
        assert_eq!(self.actions("ran"), expected, "\n{}", self.stdout);
        self
    }

    /// Asserts that nothing ran and nothing was restored.
    #[track_caller]
    pub fn idle(self) -> Self {
        assert!(
            self.messages()
                .iter()
                .all(|message| message["type"] == "summary"),
            "not idle:\n{}",
            self.stdout
        );
        self.says("\"summary\"")
    }
}
