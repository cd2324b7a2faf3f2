//! Identifies the machine's processor, and tells how busy it is.

use crate::support::OrLog;

/// The fields of `/proc/cpuinfo` that do not change while the machine runs, as the clock rate does.
const STABLE_FIELDS: [&str; 8] = [
    "vendor_id",
    "cpu family",
    "model",
    "cache size",
    "flags",
    "Features",
    "CPU implementer",
    "CPU part",
];

/// Returns text that differs between processors with different models or features.
pub fn cpu_identity() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo")
        .or_log("read /proc/cpuinfo")
        .unwrap_or_default();
    let first_core = info.lines().take_while(|line| !line.is_empty());
    first_core
        .filter(|line| STABLE_FIELDS.iter().any(|key| line.starts_with(key)))
        .collect()
}

/// How many processes wanted to run, on average, in the last minute.
pub fn load_average() -> Option<f64> {
    let text = std::fs::read_to_string("/proc/loadavg").or_log("read /proc/loadavg")?;
    text.split(' ').next()?.parse().ok()
}
