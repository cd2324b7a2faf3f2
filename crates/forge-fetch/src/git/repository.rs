//! A scratch repository, with two ways of running git in it.
//!
//! Commands that use the network run with the user's settings, which hold credentials, mirrors and proxies. They only
//! fetch objects, which are validated by their hashes. Commands that write the tree run with none of the user's
//! settings, so that the tree depends on the commit alone. The address is never written to a file.

use std::path::Path;
use std::process::Command;

use super::process;
use crate::retry::{FetchError, Transfer};

/// Variables that are removed for git. They are set when forge runs in a git hook, or would change what a fetch stores
/// or a filter produces.
const REMOVED_VARIABLES: [&str; 11] = [
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_QUARANTINE_PATH",
    "GIT_COMMON_DIR",
    "GIT_NAMESPACE",
    "GIT_SHALLOW_FILE",
    "GIT_GRAFT_FILE",
    "GIT_ATTR_SOURCE",
    "GIT_LFS_SKIP_SMUDGE",
    "LANGUAGE",
];

const SETTINGS: [&str; 13] = [
    "core.autocrlf=false",
    "core.eol=lf",
    "core.symlinks=true",
    "core.attributesFile=/dev/null",
    "core.hooksPath=/dev/null",
    "core.fsmonitor=",
    "core.sparseCheckout=false",
    "protocol.ext.allow=never",
    "gc.auto=0",
    "maintenance.auto=false",
    // A pack is kept whole, so that its file grows while it arrives.
    "fetch.unpackLimit=1",
    "lfs.fetchinclude=",
    "lfs.fetchexclude=",
];

pub(super) struct Repository<'a> {
    pub url: &'a str,
    /// The git directory is outside the tree, so the tree never contains a `.git`.
    pub git_dir: &'a Path,
    pub tree: &'a Path,
    /// Whether submodules may be local paths. Only a repository on this machine may have such submodules.
    pub allows_files: bool,
    /// Its address comes from another repository, and not from the user.
    pub is_submodule: bool,
    pub transfer: &'a Transfer<'a>,
}

impl Repository<'_> {
    fn command(&self, is_isolated: bool) -> Command {
        let mut command = Command::new("git");
        for name in REMOVED_VARIABLES {
            command.env_remove(name);
        }
        if is_isolated {
            for (name, _) in std::env::vars_os() {
                if name.as_encoded_bytes().starts_with(b"GIT_") && name != "GIT_EXEC_PATH" {
                    command.env_remove(name);
                }
            }
            command
                .env("HOME", self.git_dir)
                .env("XDG_CONFIG_HOME", self.git_dir);
            command.env("GIT_CONFIG_NOSYSTEM", "1");
        }
        for setting in SETTINGS {
            command.args(["-c", setting]);
        }
        if self.allows_files {
            command.args(["-c", "protocol.file.allow=always"]);
        }
        if self.is_submodule {
            command.env("GIT_PROTOCOL_FROM_USER", "0");
        }
        command
            .env("GIT_DIR", self.git_dir)
            .env("GIT_WORK_TREE", self.tree)
            .current_dir(self.tree);
        command.env("GIT_ATTR_NOSYSTEM", "1").env("LC_ALL", "C");
        command
    }

    /// Runs git with none of the user's settings.
    pub(super) fn isolated(&self, args: &[&str]) -> Result<Vec<u8>, FetchError> {
        process::run(
            self.command(true).args(args),
            args[0],
            b"",
            None,
            self.transfer,
        )
    }

    /// Runs git once with the user's settings, and `settings` over them.
    pub(super) fn as_user(
        &self,
        settings: &[String],
        args: &[&str],
        input: &[u8],
    ) -> Result<Vec<u8>, FetchError> {
        let mut command = self.command(false);
        for setting in settings {
            command.args(["-c", setting]);
        }
        process::run(
            command.args(args),
            args[0],
            input,
            Some(self.git_dir),
            self.transfer,
        )
    }
}
