//! Spells a compile's source and include folders from the build folder, so that another checkout has the same command.
//!
//! That would also shorten `__FILE__`, by which programs find their data. So the compile gets flags, outside its key, that
//! give the macro its full path again. The scheduler keeps an object that uses the macro to its own checkout.

use std::ffi::{OsStr, OsString};

use forge_base::FilePath;
use forge_host::OsStrBytes;
use forge_toolchain::CompileLine;

use crate::places::Places;

/// The options whose value is a header, or a folder of headers. Each comes before those that it starts with.
const PATH_OPTIONS: [&str; 6] = [
    "-isystem",
    "-iquote",
    "-idirafter",
    "-include",
    "-imacros",
    "-I",
];

/// With these flags a compile has rules of its own for paths, or writes them where no search of the object finds them.
const KEEP_PATHS: [&str; 10] = [
    "-fdebug-prefix-map",
    "-ffile-prefix-map",
    "-fmacro-prefix-map",
    "-fcoverage",
    "--coverage",
    "-coverage",
    "-ftest-coverage",
    "-fprofile",
    "-gsplit-dwarf",
    "-flto",
];

pub(super) struct PortableCompile {
    pub source: FilePath,
    pub flags: Vec<OsString>,
    pub file_macro_maps: Vec<OsString>,
    /// The full paths that the maps bring in.
    pub named_folders: Vec<FilePath>,
}

impl PortableCompile {
    /// Returns `None` if the compile must keep its paths.
    pub(super) fn of(line: &CompileLine, places: &Places) -> Option<Self> {
        let keeps_paths = |flag: &OsString| {
            let mut prefixes = KEEP_PATHS.iter();
            prefixes.any(|prefix| flag.as_bytes().starts_with(prefix.as_bytes()))
        };
        // A map has no way to escape its own `=`.
        let has_equals = |(folder, _): &(std::path::PathBuf, FilePath)| {
            folder.as_os_str().as_bytes().contains(&b'=')
        };
        if line.flags.iter().any(keeps_paths) || places.spellings().iter().any(has_equals) {
            return None;
        }
        let mut compile = Self {
            source: FilePath::default(),
            flags: Vec::with_capacity(line.flags.len()),
            file_macro_maps: Vec::new(),
            named_folders: Vec::new(),
        };
        let mut words = line.flags.iter();
        while let Some(word) = words.next() {
            let option = PATH_OPTIONS.iter().find_map(|option| {
                let value = word.as_bytes().strip_prefix(option.as_bytes())?;
                (value.is_empty() || value.starts_with(b"/")).then_some((*option, value))
            });
            let Some((option, joined)) = option else {
                compile.flags.push(word.clone());
                continue;
            };
            if joined.is_empty() {
                let path = compile.shorten(words.next()?, places)?;
                compile.flags.extend([word.clone(), path]);
            } else {
                let mut flag = OsString::from(option);
                flag.push(compile.shorten(OsStr::from_bytes(joined), places)?);
                compile.flags.push(flag);
            }
        }
        compile.source = FilePath::new(compile.shorten(&line.source, places)?);
        Some(compile)
    }

    /// Returns the portable spelling of `path`, and adds the map that undoes it.
    fn shorten(&mut self, path: &OsStr, places: &Places) -> Option<OsString> {
        let full = FilePath::new(path);
        let mut spellings = places.spellings().iter();
        let Some((folder, route)) = spellings.find(|(folder, _)| full.starts_with(folder)) else {
            return Some(path.to_owned());
        };
        let short = places.portable(full.as_bytes());
        if short.as_bytes().contains(&b'=') || short.as_bytes().starts_with(b"-") {
            return None;
        }
        // A path in the build folder has no prefix of its own, so the map is for its first component.
        let (from, to) = match short.iter().next() {
            Some(first) if route.is_root() && !short.is_root() => {
                (first.to_owned(), folder.join(first).into())
            }
            _ => (
                with_slash(route.as_os_str()),
                with_slash(folder.as_os_str()),
            ),
        };
        let mut map = OsString::from("-fmacro-prefix-map=");
        map.extend([&*from, "=".as_ref(), &*to]);
        if !self.file_macro_maps.contains(&map) {
            self.file_macro_maps.push(map);
        }
        let folder = FilePath::new(folder);
        if !self.named_folders.contains(&folder) {
            self.named_folders.push(folder);
        }
        Some(short.as_os_str().to_owned())
    }
}

fn with_slash(folder: &OsStr) -> OsString {
    let mut text = folder.to_owned();
    text.push("/");
    text
}
