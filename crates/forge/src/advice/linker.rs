//! Tells the user once that a faster linker is installed, if linking takes most of a rebuild.

use std::time::Duration;

use forge_base::{Action, ActionKind, Disk, OrLog};
use forge_scheduler::{Ending, Finished, Session};

/// The session keeps under this name that the tip has been given.
const GIVEN: &str = "linker tip";

/// A link that is quicker than this is not worth a change.
const MIN_LINK: Duration = Duration::from_millis(200);

/// With one of these flags, the linker has been chosen, or another would gain little or behave differently.
const CHOOSING_FLAGS: [&str; 6] = ["-fuse-ld=", "--ld-path=", "-B", "-flto", "-T", "-Wl,-T"];

/// How long the slowest link of a build took, of those by the driver's own linker for this machine.
#[derive(Clone, Copy, Default)]
pub(crate) struct SlowestLink(Duration);

impl SlowestLink {
    pub(crate) fn observe(&mut self, finished: &Finished<'_>) {
        if finished.ending == Ending::Ran
            && finished.duration > self.0
            && uses_default_linker(finished.action)
        {
            self.0 = finished.duration;
        }
    }

    /// `took` is the time of the whole build.
    pub(crate) fn take_tip(
        self,
        is_in_place: bool,
        session: &Session,
        took: Duration,
    ) -> Option<String> {
        if self.0 < MIN_LINK || self.0 * 2 < took || session.load_value::<bool>(GIVEN).is_some() {
            return None;
        }
        let is_installed = |name: &&str| {
            forge_toolchain::find_program(&Disk::new("."), format!("ld.{name}")).is_some()
        };
        let installed = ["mold", "lld"].into_iter().find(is_installed);
        let how = match is_in_place {
            true => format!("set `LDFLAGS=-fuse-ld={}`", installed.unwrap_or("mold")),
            false => "write `linker = \"auto\"` under `[profile.debug]` in forge.toml".into(),
        };
        let first = if installed.is_some() {
            ""
        } else {
            "install mold or lld, and "
        };
        session.store_value(GIVEN, &true);
        session.save().or_log("note that a tip was given");
        Some(format!(
            "linking took most of this build; for a faster linker, {first}{how}"
        ))
    }
}

fn uses_default_linker(action: &Action) -> bool {
    let Some(command) = action.command().filter(|_| action.kind == ActionKind::Link) else {
        return false;
    };
    let is_native = command.recipe.traits.iter().any(|(name, triple)| {
        name == "compiler target"
            && triple.starts_with(std::env::consts::ARCH)
            && triple.contains(std::env::consts::OS)
    });
    let chooses = |word: &std::ffi::OsStr| {
        CHOOSING_FLAGS
            .iter()
            .any(|flag| word.as_encoded_bytes().starts_with(flag.as_bytes()))
    };
    is_native && !command.argv().any(chooses)
}
