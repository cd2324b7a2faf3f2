//! Reads the install rules that the File API lists.

use serde_json::Value;

use super::api::list;
use crate::model::{InstallRule, Model};
use crate::trace::Trace;
use crate::{disk, path};

/// `source` is the top project's folder.
pub(super) fn read_installer(model: &mut Model, installer: &Value, source: &str, trace: &Trace) {
    let text = |name: &str| installer[name].as_str().unwrap_or_default();
    let (kind, place) = (text("type"), text("place").to_owned());
    let to = path::below(text("destination"), "/usr/local").unwrap_or(text("destination"));
    let to = to.trim_end_matches('/');
    if !["file", "directory", "fileSet"].contains(&kind) || to.starts_with('/') {
        let is_usual = ["bin", "lib", "lib64"].contains(&to)
            || (to.contains("-linux-") && to.matches('/').count() == 1);
        let what = match kind {
            "export" | "cxxModuleBmi" => return,
            "target" if is_usual => return,
            "target" => format!("the install folder `{to}` of a target"),
            "code" | "script" => format!("`install({})`", kind.to_uppercase()),
            _ if to.starts_with('/') => {
                "an install rule for a folder outside the prefix".to_owned()
            }
            _ => format!("the install rule for `{to}`"),
        };
        return model.other_installs.push((place, what));
    }
    for item in list(&installer["paths"]) {
        let from = item.as_str().or(item["from"].as_str()).unwrap_or_default();
        let (mut inner, is_folder) = (
            item["to"].as_str().unwrap_or(path::name(from)),
            kind == "directory",
        );
        if !is_folder && path::name(inner) != path::name(from) {
            let what = format!("the install rule that renames a file to `{to}/{inner}`");
            model.other_installs.push((place.clone(), what));
            continue;
        }
        let from = path::join(source, from);
        if !is_folder {
            let mut bases = list(&installer["fileSetDirectories"])
                .iter()
                .filter_map(Value::as_str);
            let in_set = bases.find_map(|base| path::below(&from, &path::join(source, base)));
            inner = path::folder(in_set.unwrap_or(inner));
        }
        let mut rule = InstallRule {
            to: path::join("/", &format!("{to}/{inner}"))[1..].to_owned(),
            from: from.clone(),
            is_folder,
            only: None,
            place: place.clone(),
        };
        if is_folder
            && let Some(call) = trace
                .of("install")
                .find(|it| it.place(&model.source) == place)
        {
            let words = call.words();
            if words.iter().any(|word| word == "REGEX") {
                let what = "the REGEX of an install rule, which now takes more files".to_owned();
                model.other_installs.push((place.clone(), what));
            } else if words.iter().any(|word| word == "PATTERN") {
                let files = disk::files(&from).into_iter();
                rule.only = Some(
                    files
                        .filter(|file| is_taken(&file[from.len()..], &words))
                        .collect(),
                );
            }
        }
        model.installed.push(rule);
    }
}

/// Whether `install(DIRECTORY)` with these `words` takes `file`, which starts with `/` at that directory.
fn is_taken(file: &str, words: &[String]) -> bool {
    let parts: Vec<&str> = file.split('/').skip(1).collect();
    let mut is_taken = words.iter().all(|word| word != "FILES_MATCHING");
    for (at, pair) in words
        .windows(2)
        .enumerate()
        .filter(|(_, pair)| pair[0] == "PATTERN")
    {
        let pattern: Vec<&str> = pair[1].split('/').collect();
        let mut runs = parts.windows(pattern.len());
        let fits = |run: &[&str]| {
            run.iter()
                .zip(&pattern)
                .all(|(name, glob)| matches(glob.as_bytes(), name.as_bytes()))
        };
        // An excluded folder is not entered.
        if words.get(at + 2).is_some_and(|word| word == "EXCLUDE") {
            if runs.any(fits) {
                return false;
            }
        } else {
            is_taken |= runs.next_back().is_some_and(fits);
        }
    }
    is_taken
}

fn matches(glob: &[u8], name: &[u8]) -> bool {
    match (glob, name) {
        ([], _) => name.is_empty(),
        ([b'*', rest @ ..], _) => (0..=name.len()).any(|at| matches(rest, &name[at..])),
        ([b'[', rest @ ..], [first, others @ ..]) if rest.contains(&b']') => {
            let end = rest
                .iter()
                .position(|&byte| byte == b']')
                .unwrap_or_default();
            let class = &rest[..end];
            let mut ranges = class.windows(3).filter(|range| range[1] == b'-');
            let is_member =
                class.contains(first) || ranges.any(|range| (range[0]..=range[2]).contains(first));
            is_member != matches!(class, [b'!' | b'^', ..]) && matches(&rest[end + 1..], others)
        }
        ([wanted, rest @ ..], [first, others @ ..]) => {
            (*wanted == b'?' || wanted == first) && matches(rest, others)
        }
        (_, []) => false,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn patterns_choose_files_and_exclude_folders() {
        let words = crate::shell::split("FILES_MATCHING PATTERN *.[hc] PATTERN internal EXCLUDE");
        let taken =
            ["/a/b.h", "/b.c", "/b.hpp", "/internal/b.h"].map(|it| super::is_taken(it, &words));
        assert_eq!(taken, [true, true, false, false]);
    }
}
