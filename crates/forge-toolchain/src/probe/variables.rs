//! Adds to a recipe the environment variables that a probe found its driver and wrappers to read.

use forge_base::{Recipe, World};

use super::{CompilerProbe, WrapperInfo};
use crate::environment::CACHES_OFF;

/// A wrapper may mention these variables, but they only identify the user and the machine, so they are left out of
/// keys. If one changes the flags that the wrapper adds, those flags are in the key.
#[rustfmt::skip]
const PERSONAL: &[&str] = &[
    "PATH", "LD_LIBRARY_PATH", "HOME", "USER", "LOGNAME", "HOSTNAME", "SHELL", "TERM", "COLUMNS", "LINES", "TMPDIR",
    "TMP", "TEMP", "TEMPDIR", "LANG", "LANGUAGE", "NIX_BUILD_TOP", "NIX_BUILD_CORES",
];

const PERSONAL_PREFIXES: &[&str] = &[
    "LC_", "XDG_", "SSH_", "FORGE_", "CCACHE_", "SCCACHE_", "DISTCC_", "ICECC_",
];

/// Adds to a driver's recipe the variables that its kind and the `wrappers` among its tools read.
pub(crate) fn add_variables(
    world: &dyn World,
    recipe: &mut Recipe,
    probe: &CompilerProbe,
    wrappers: &[&WrapperInfo],
) {
    if !probe.driver_chain.is_empty() || wrappers.iter().any(|wrapper| wrapper.has_cache) {
        recipe
            .env
            .extend(CACHES_OFF.map(|(name, value)| (name.to_owned(), value.map(Into::into))));
    }
    let is_personal = |name: &str| {
        PERSONAL.contains(&name)
            || PERSONAL_PREFIXES
                .iter()
                .any(|start| name.starts_with(start))
    };
    let mut names: Vec<&str> = probe.special_variables();
    names.extend(
        wrappers
            .iter()
            .flat_map(|wrapper| &wrapper.variables)
            .map(String::as_str),
    );
    if !names.is_empty() {
        // Keys without this trait were computed without these variables, so their cache entries may be wrong.
        recipe
            .traits
            .push(("the set of tracked variables".into(), "2".into()));
    }
    for name in names {
        if !is_personal(name)
            && recipe.env.iter().all(|(known, _)| known != name)
            && let Some(value) = world.env(name)
        {
            recipe.env.push((name.to_owned(), Some(value)));
        }
    }
}
