//! Names the target that an output belongs to. Ninja's language has no targets, but the generators' paths show them.

use std::sync::Arc;

use foldhash::HashMap;
use forge_base::FilePath;

pub(super) fn target_of(output: &FilePath, known: &HashMap<FilePath, Arc<str>>) -> Arc<str> {
    let name_of = |path: &FilePath| match known.get(path) {
        Some(name) => name.clone(),
        None => path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into(),
    };
    for folder in output.ancestors().skip(1) {
        let extension = folder.extension().unwrap_or_default();
        // CMake keeps the objects of `app` in `CMakeFiles/app.dir`.
        if extension == "dir"
            && folder
                .parent()
                .is_some_and(|above| above.ends_with("CMakeFiles"))
        {
            return folder
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into();
        }
        // Meson keeps those of the file `libz.so` in `libz.so.p`.
        if extension == "p" {
            return name_of(&FilePath::new(folder.with_extension("")));
        }
    }
    name_of(output)
}
