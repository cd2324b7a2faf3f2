//! Other people's libraries and tools: installed ones, fetched ones, CMake projects, and installing for others.

mod built_in_place;
mod fetched;
mod git;
mod import;
mod install;
mod installed;
mod network;
mod subproject;
mod test_rules;
mod wanted;
