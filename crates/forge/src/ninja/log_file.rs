//! Keeps `.ninja_log`. forge decides nothing by it, but Meson and tools that chart builds read it, and it tells
//! `-t cleandead` what earlier builds made.
//!
//! After a header, each line has five fields between tabs: a command's start and end in milliseconds, its output's
//! modification time, the output's path, and a hash of the command. forge writes 0 as the hash, so that Ninja itself,
//! if it is run here later, trusts none of these outputs.

use std::collections::HashSet;
use std::time::Duration;
use std::{fs, io};

use forge_base::{FilePath, GuardedFolder};
use forge_ninja::NinjaFile;
use serde::{Deserialize, Serialize};

const HEADER: &str = "# ninja log v7\n";
const EMPTY_DEPS_LOG: &[u8] = b"# ninjadeps\n\x04\0\0\0";

pub(super) struct LogEntry {
    pub output: FilePath,
    pub start: Duration,
    pub end: Duration,
}

#[derive(Serialize, Deserialize)]
pub(super) struct LogFile(FilePath);

fn output_in(line: &[u8]) -> Option<&[u8]> {
    line.split(|&byte| byte == b'\t').nth(3)
}

impl LogFile {
    pub(super) fn of(file: &NinjaFile) -> Self {
        Self(FilePath::from_bytes(file.log_folder()).join(".ninja_log"))
    }

    fn text(&self) -> Vec<u8> {
        fs::read(&self.0).unwrap_or_default()
    }

    pub(super) fn outputs(&self) -> Vec<FilePath> {
        let text = self.text();
        text.split(|&byte| byte == b'\n')
            .filter_map(output_in)
            .map(FilePath::from_bytes)
            .collect()
    }

    /// Adds `entries`, in place of the earlier lines for the same outputs.
    pub(super) fn add(&self, entries: Vec<LogEntry>) -> io::Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let renewed: HashSet<&[u8]> = entries
            .iter()
            .map(|entry| entry.output.as_bytes())
            .collect();
        let mut text = HEADER.as_bytes().to_vec();
        for line in self.text().split_inclusive(|&byte| byte == b'\n') {
            if line.ends_with(b"\n")
                && output_in(line).is_some_and(|output| !renewed.contains(output))
            {
                text.extend(line);
            }
        }
        for LogEntry { output, start, end } in &entries {
            // A tab would cut the name short, and `-t cleandead` would then remove another file.
            if output.as_bytes().contains(&b'\t') {
                continue;
            }
            let modified = output
                .metadata()
                .map_or(0, |status| forge_host::fs::modification_time(&status));
            text.extend(
                format!("{}\t{}\t{modified}\t", start.as_millis(), end.as_millis()).bytes(),
            );
            text.extend(output.as_bytes());
            text.extend(b"\t0\n");
        }
        let folder = self.0.folder().unwrap_or_default();
        fs::create_dir_all(&folder)?;
        let (guard, deps) = (
            GuardedFolder::around(&self.0),
            self.0.with_file_name(".ninja_deps"),
        );
        // Older versions of Meson remove dead outputs only where they find this file.
        if !deps.exists() {
            guard.write(&deps, EMPTY_DEPS_LOG)?;
        }
        guard.write(&self.0, text)
    }
}
