//! Converts a compile command to the form that `compile_commands.json` shows to editors and analysers.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use forge_base::Command;
use forge_host::OsStrBytes;

use crate::compile::COLOUR;
use crate::debug::map_from;
use crate::lookup::joined;

/// The program and arguments of a compile that runs in `root`, without the launcher and without what
/// only forge needs: colour and depfiles.
pub fn database_arguments(command: &Command, root: &Path) -> Vec<OsString> {
    let neutral = map_from(forge_host::paths::CURRENT_FOLDER.as_ref());
    let mut arguments = Vec::new();
    let mut words = command.argv().peekable();
    while let Some(word) = words.next() {
        match word.to_str() {
            Some(COLOUR | "-MD") => {}
            Some("-MF" | "-MT") => {
                words.next();
            }
            Some("-Xassembler") if words.peek().is_some_and(|next| *next == "--MD") => {
                words.nth(2);
            }
            _ => arguments.push(match word.as_bytes().strip_prefix(neutral.as_bytes()) {
                Some(new) => joined(map_from(root.as_os_str()), OsStr::from_bytes(new)),
                None => word.to_owned(),
            }),
        }
    }
    arguments
}
