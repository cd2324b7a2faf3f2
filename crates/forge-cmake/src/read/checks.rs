//! Finds the checks that mean the same without the project's own flags, which a manifest's checks do not get.

use std::collections::BTreeMap;

use forge_base::OrLog;

use crate::ToolchainDescription;
use crate::disk;
use crate::model::CmakeCheck;
use crate::shell::split;
use crate::trace::{Call, Trace};
use crate::truth::is_true;

pub(super) fn checks(
    trace: &Trace,
    binary: &str,
    machine: &ToolchainDescription,
) -> BTreeMap<String, CmakeCheck> {
    let cache = String::from_utf8(disk::read(format!("{binary}/CMakeCache.txt")))
        .or_log("read CMakeCache.txt as text")
        .unwrap_or_default();
    let answers: BTreeMap<&str, &str> = cache
        .lines()
        .filter_map(|line| line.split_once(":INTERNAL="))
        .collect();
    let (mut checks, mut asked) = (BTreeMap::new(), None::<&Call>);
    for call in &trace.calls {
        match (call.cmd.as_str(), &call.args[..]) {
            ("forge_note", [note, defines, others, c_flags, cxx_flags]) if note == "settings" => {
                let Some(call) = asked.take() else {
                    continue;
                };
                if !others.is_empty() {
                    continue;
                }
                let is_cxx = call.cmd.contains("cxx");
                let (symbol, headers, variable) = match (call.cmd.as_str(), &call.args[..]) {
                    (
                        "check_include_file" | "check_include_file_cxx" | "check_include_files",
                        [headers, variable],
                    ) => (None, headers, variable),
                    (
                        "check_symbol_exists" | "check_cxx_symbol_exists",
                        [symbol, headers, variable],
                    ) => (Some(symbol.clone()), headers, variable),
                    _ => continue,
                };
                // A standard, or a flag other than a warning or a define, may hide a symbol. It hides no header.
                let mut words = split(&format!(
                    "{} {}",
                    defines.replace(';', " "),
                    if is_cxx { cxx_flags } else { c_flags }
                ));
                words.retain(|word| {
                    !machine
                        .flags(if is_cxx { "CXX" } else { "C" })
                        .contains(word)
                        && !word.starts_with("-W")
                });
                let is_harmless = |word: &String| {
                    word.starts_with("-D")
                        || (symbol.is_none() && !word.starts_with("-I") && !word.starts_with("-i"))
                };
                if let Some(answer) = answers.get(variable.as_str())
                    && words.iter().all(is_harmless)
                {
                    let defines = words
                        .iter()
                        .filter_map(|word| word.strip_prefix("-D"))
                        .map(str::to_owned)
                        .collect();
                    let headers = headers
                        .split(';')
                        .filter(|header| !header.is_empty())
                        .map(str::to_owned)
                        .collect();
                    checks.insert(
                        variable.clone(),
                        CmakeCheck {
                            symbol,
                            headers,
                            defines,
                            is_cxx,
                            answer: is_true(answer),
                        },
                    );
                }
            }
            (name, _) if name.starts_with("check_") => asked = Some(call),
            _ => {}
        }
    }
    checks
}
