//! Keys of the manifest that need a tool or a kind of source of their own.

mod choices;
mod generators;
mod libraries;
mod nasm;
mod per_source;
mod qt;
mod windows;
