//! Answers the questions of Ninja's `-t` tools. Each answer is the text that Ninja prints, and nothing here changes a file.

mod database;
mod listings;
mod removable;

pub use database::{CompilationDatabase, DatabaseScope};
pub use listings::{all_targets, commands, graph, inputs, query, rule_targets, rules, target_tree};
pub use removable::{CleanScope, keep_only_dead, outputs, removable_files};
