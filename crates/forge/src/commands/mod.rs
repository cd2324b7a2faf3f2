//! One module for each command, with its flags.

pub(crate) mod add;
pub(crate) mod affected;
pub(crate) mod analyse;
pub(crate) mod build;
pub(crate) mod cache;
pub(crate) mod clean;
pub(crate) mod coverage;
pub(crate) mod debug;
pub(crate) mod fetch;
pub(crate) mod import;
pub(crate) mod init;
pub(crate) mod inspect;
pub(crate) mod install;
pub(crate) mod new;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod test;
pub(crate) mod update;
pub(crate) mod watch;
pub(crate) mod why;
