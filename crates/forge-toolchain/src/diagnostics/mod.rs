//! Explains what compilers, linkers and sanitizers print, and what the names in their messages mean.
//!
//! The command line turns these answers into advice. Nothing here looks at the machine, and every
//! function that takes a log expects it without colour codes.

mod headers;
pub mod sanitizers;
mod symbols;
mod tool_errors;

pub use headers::{is_common_cxx_header, is_cxx20_header, is_foreign_header, is_foreign_macro};
pub use symbols::{LinkRequirement, SymbolName, shared_library_name, usual_library_folders};
pub use tool_errors::{ToolError, lacks_memory, precompiles_c_header};
