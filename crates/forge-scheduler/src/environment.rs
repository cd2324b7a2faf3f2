//! Stands for the whole environment, for results of which nobody knows the variables that they depend on.

use std::env;
use std::sync::OnceLock;

use forge_cache::{Digest, Hasher};

/// These variables differ from one shell or terminal to the next, and say nothing about a build.
const SESSION_VARIABLES: [&str; 14] = [
    "_",
    "COLUMNS",
    "LINES",
    "MAKEFLAGS",
    "MFLAGS",
    "OLDPWD",
    "PWD",
    "SHLVL",
    "SSH_CLIENT",
    "SSH_CONNECTION",
    "SSH_TTY",
    "TMUX_PANE",
    "WINDOWID",
    "XDG_SESSION_ID",
];

pub(crate) fn whole_digest() -> Digest {
    static DIGEST: OnceLock<Digest> = OnceLock::new();
    *DIGEST.get_or_init(|| {
        let mut variables: Vec<_> = env::vars_os().collect();
        variables.retain(|(name, _)| !SESSION_VARIABLES.iter().any(|other| name == other));
        variables.sort_unstable();
        let mut hasher = Hasher::default();
        for (name, value) in variables {
            hasher
                .field(name.as_encoded_bytes())
                .field(value.as_encoded_bytes());
        }
        hasher.finish()
    })
}
