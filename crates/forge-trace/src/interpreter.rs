//! Finds the file that the kernel loads in order to run a program. No call of the program's own shows it.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use forge_host::OsStrBytes;
use object::elf::FileHeader64;
use object::read::elf::{FileHeader, ProgramHeader};
use object::{Endianness, ReadCache};

/// Linux reads this many bytes of a `#!` line.
const MAX_SHEBANG: u64 = 256;

/// The program after a script's `#!`, or the dynamic loader of an ELF file.
pub(crate) fn interpreter_of(program: &Path) -> Option<PathBuf> {
    let file = File::open(program).ok()?;
    let mut start = Vec::new();
    (&file).take(MAX_SHEBANG).read_to_end(&mut start).ok()?;
    if let Some(line) = start.strip_prefix(b"#!") {
        let mut words = line.split(|byte| b" \t\n".contains(byte));
        return words
            .find(|word| !word.is_empty())
            .map(|word| OsStr::from_bytes(word).into());
    }
    let data = &ReadCache::new(file);
    let header = FileHeader64::<Endianness>::parse(data).ok()?;
    let endian = header.endian().ok()?;
    for segment in header.program_headers(endian, data).ok()? {
        if let Ok(Some(loader)) = segment.interpreter(endian, data) {
            return Some(OsStr::from_bytes(loader).into());
        }
    }
    None
}
