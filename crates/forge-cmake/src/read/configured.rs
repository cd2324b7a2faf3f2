//! Finds the files that CMake put in the binary tree while it configured, and where each came from.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{CopiedFiles, Model, Template, is_near};
use crate::trace::Trace;
use crate::{disk, path};

/// What CMake writes for its own use, besides `CMakeFiles`.
const OWN_FILES: [&str; 10] = [
    "build.ninja",
    "cmake_install.cmake",
    "CMakeCache.txt",
    "CMakeDoxyfile.in",
    "CMakeDoxygenDefaults.cmake",
    "compile_commands.json",
    "CPackConfig.cmake",
    "CPackSourceConfig.cmake",
    "CTestTestfile.cmake",
    "DartConfiguration.tcl",
];

/// Sorts each such file into the model's templates, copies, symlinks or written files.
pub(crate) fn configured_files(model: &mut Model, trace: &Trace) {
    let (source, binary) = (model.source.clone(), model.binary.clone());
    let mut origins = BTreeMap::new();
    let is_project_file = |file: &str| is_near(file, &source, &binary);
    model.templates.retain(|template| {
        let is_copy = is_project_file(&template.from)
            && path::below(&template.to, &binary).is_some()
            && path::name(&template.from) == path::name(&template.to)
            && template.has_option("COPYONLY");
        if is_copy {
            origins.insert(template.to.clone(), template.from.clone());
        }
        // What comes of one of CMake's own templates counts as written.
        !is_copy && is_project_file(&template.from) && disk::is_file(&template.to)
    });
    let candidates = copy_candidates(&source, trace);
    for file in disk::files(&binary) {
        let is_known = origins.contains_key(&file)
            || ["_discovery.cmake", "_include.cmake"]
                .iter()
                .any(|end| file.ends_with(end))
            || path::name(&file).contains("_include-")
            || OWN_FILES.contains(&path::name(&file))
            || model.templates.iter().any(|it| it.to == file);
        if is_known {
            continue;
        }
        match disk::link_target(&file) {
            Some(target) if is_project_file(&target) && disk::is_dir(&target) => {
                for inner in disk::files(&target) {
                    origins.insert(format!("{file}{}", &inner[target.len()..]), inner);
                }
            }
            Some(target) if is_project_file(&target) && disk::is_file(&target) => {
                origins.insert(file, target);
            }
            Some(target) => _ = model.symlinks.insert(file, target),
            None => match original_of(&file, &candidates) {
                Some(original) => _ = origins.insert(file, original.clone()),
                None => _ = model.written.insert(file),
            },
        }
    }
    for (to, from) in origins.extract_if(.., |to, from| path::name(to) != path::name(from)) {
        model.templates.push(Template {
            from,
            to,
            options: "COPYONLY".to_owned(),
            ..Template::default()
        });
    }
    model.copies = group(&origins, model);
    for call in trace.of("file").chain(trace.of("execute_process")) {
        let words = call.words();
        if is_project_file(&call.file)
            && words
                .iter()
                .any(|it| it.eq_ignore_ascii_case("make_directory"))
        {
            let folders = words.iter().map(|word| path::join("/", word));
            model.made_folders.extend(folders.filter(|folder| {
                path::below(folder, &binary).is_some_and(|rest| !rest.contains("CMakeFiles"))
                    && disk::is_dir(folder)
            }));
        }
    }
}

/// The project's files that a command may have copied, by name. Such a command names the file or a folder above it.
fn copy_candidates(source: &str, trace: &Trace) -> BTreeMap<String, Vec<String>> {
    let mut named = BTreeSet::new();
    for call in trace.of("file").chain(trace.of("execute_process")) {
        let words = call.words();
        let copies = |word: &String| {
            ["COPY", "COPY_FILE", "INSTALL", "CREATE_LINK", "cp"].contains(&word.as_str())
                || word.starts_with("copy")
        };
        if words.iter().any(copies) {
            let paths = words.iter().map(|word| path::join("/", word));
            named.extend(paths.map(|file| path::name(&file).to_owned()));
        }
    }
    let mut candidates: BTreeMap<String, Vec<String>> = BTreeMap::new();
    if named.is_empty() {
        return candidates;
    }
    let files = disk::files(source);
    // An old build folder among the sources has files that look like originals.
    let caches = files.iter().filter(|it| path::name(it) == "CMakeCache.txt");
    let builds: Vec<&str> = caches.map(|cache| path::folder(cache)).collect();
    for file in &files {
        let is_built = |build: &&str| *build != source && path::below(file, build).is_some();
        let mut parts = file[path::folder(source).len()..].split('/').skip(1);
        if parts.any(|part| named.contains(part)) && !builds.iter().any(is_built) {
            let same_name = candidates.entry(path::name(file).to_owned()).or_default();
            same_name.push(file.clone());
        }
    }
    candidates
}

/// The candidate with the name and the bytes of `file`. Of several, this is the one whose folders are named most alike.
fn original_of<'c>(
    file: &str,
    candidates: &'c BTreeMap<String, Vec<String>>,
) -> Option<&'c String> {
    let mut same_name: Vec<&String> = candidates.get(path::name(file))?.iter().collect();
    same_name.sort_by_cached_key(|other| {
        let pairs = other.rsplit('/').zip(file.rsplit('/'));
        std::cmp::Reverse(pairs.take_while(|(theirs, own)| theirs == own).count())
    });
    let bytes = disk::read(file);
    same_name
        .into_iter()
        .find(|other| disk::read(other) == bytes)
}

/// Groups the copies: by the highest folder that is copied whole, and otherwise by their own folders.
fn group(origins: &BTreeMap<String, String>, model: &Model) -> Vec<CopiedFiles> {
    let mut wholes: BTreeMap<(&str, &str), bool> = BTreeMap::new();
    let mut groups: BTreeMap<(&str, &str), CopiedFiles> = BTreeMap::new();
    for (copy, original) in origins {
        let mut pair = (path::folder(original), path::folder(copy));
        let (mut chosen, mut is_whole) = (pair, false);
        while pair.0 != model.source {
            let (from, to) = pair;
            let is_copied =
                |file: &String| origins.get(&format!("{to}{}", &file[from.len()..])) == Some(file);
            if !*wholes
                .entry(pair)
                .or_insert_with(|| disk::files(from).iter().all(is_copied))
            {
                break;
            }
            (chosen, is_whole) = (pair, true);
            if to == model.binary || path::name(from) != path::name(to) {
                break;
            }
            pair = (path::folder(from), path::folder(to));
        }
        let group = groups.entry(chosen).or_insert_with(|| CopiedFiles {
            from: chosen.0.to_owned(),
            to: chosen.1.to_owned(),
            files: Vec::new(),
            is_whole,
        });
        group.files.push(copy.clone());
    }
    groups.into_values().collect()
}
