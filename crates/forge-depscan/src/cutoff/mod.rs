//! Knows which edits to a source cannot change what a compiler makes of it, or says about it.
//!
//! An edit is harmless if the file's [`TokenLayout`] stays the same, no flag gives comments a meaning, and no file of the
//! compile has a [`Hazards`]. If `#define` lines differ too, [`MacroNames`] tells whether anything can reach them. Whatever
//! is in doubt counts as a change.

mod flags;
mod hazards;
mod layout;
mod lines;
mod macro_use;

pub use flags::{LayoutRules, arguments_for_other_source};
pub use hazards::Hazards;
pub use layout::{Define, TokenLayout};
pub use lines::Syntax;
pub use macro_use::{MacroNames, Mention, NameUses};
