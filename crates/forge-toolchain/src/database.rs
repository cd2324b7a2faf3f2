//! A compile as `compile_commands.json` shows it, for editors and analysers.

use std::ffi::OsString;
use std::path::Path;

use forge_base::Command;

use crate::compile::{COLOUR, prefix_map};
use crate::environment::NEUTRAL_ROOT;

/// The program and arguments of a compile that runs in `root`, without the launcher and without what
/// only forge needs: colour and depfiles.
pub fn database_arguments(command: &Command, root: &Path) -> Vec<OsString> {
    let neutral = prefix_map(NEUTRAL_ROOT.as_ref());
    let mut arguments = Vec::new();
    let mut words = command.argv().peekable();
    while let Some(word) = words.next() {
        match word.to_str() {
            Some(COLOUR | "-MD") => {}
            Some("-MF" | "-MT") => _ = words.next(),
            Some("-Xassembler") if words.peek().is_some_and(|next| *next == "--MD") => _ = words.nth(2),
            _ if word == neutral => arguments.push(prefix_map(root.as_os_str())),
            _ => arguments.push(word.to_owned()),
        }
    }
    arguments
}
