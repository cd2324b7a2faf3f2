//! Writes the debug log to stderr when `FORGE_LOG` asks for it.
//!
//! `FORGE_LOG=1` and `FORGE_LOG=debug` show everything. A list of module prefixes, such as
//! `forge_remote,forge_scheduler::job`, shows only those, and `debug,ignored=off` leaves one out.

use std::time::Instant;

use forge_base::Problem;
use log::{Log, Metadata, Record};

use super::Console;

const VARIABLE: &str = "FORGE_LOG";

struct DebugLog {
    filter: env_filter::Filter,
    console: Console,
    began: Instant,
}

/// Turns the log on if the variable is set. Otherwise each `log::debug!` costs one comparison.
pub(crate) fn start_debug_log(console: &Console) {
    let Some(value) = std::env::var_os(VARIABLE) else {
        return;
    };
    let directives = match value.to_string_lossy().trim() {
        "" | "0" | "false" | "no" => return,
        "1" | "true" | "yes" | "on" => "debug".to_owned(),
        // A crate's name has dashes in the docs, and underscores in a module path.
        other => other.replace('-', "_"),
    };
    let mut builder = env_filter::Builder::new();
    if builder.try_parse(&directives).is_err() {
        let problem = Problem::new(format!(
            "{VARIABLE} is not a valid filter, so there is no log"
        ));
        return console
            .warning(&problem.hint("write `debug`, or modules as in `forge_remote,forge_net`"));
    }
    let filter = builder.build();
    log::set_max_level(filter.filter());
    let logger = DebugLog {
        filter,
        console: console.clone(),
        began: Instant::now(),
    };
    // This fails only if there is a logger already, and nothing else sets one.
    _ = log::set_logger(Box::leak(Box::new(logger)));
}

impl Log for DebugLog {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.filter.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        // No filter can turn on the logs of forge's dependencies, because those of the network
        // libraries hold headers and addresses, and with them credentials.
        let is_own = record
            .module_path()
            .is_some_and(|module| module.starts_with("forge"));
        if is_own && self.filter.matches(record) {
            let seconds = self.began.elapsed().as_secs_f64();
            let line = format!("[{seconds:.3} {}] {}\n", record.target(), record.args());
            self.console.write(line.as_bytes());
        }
    }

    fn flush(&self) {}
}
