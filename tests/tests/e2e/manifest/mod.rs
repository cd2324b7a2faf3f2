//! Keys of the manifest that need a tool or a kind of source of their own.
