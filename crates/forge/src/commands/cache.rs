//! `forge cache`: inspects, cleans, exports and imports the local cache.

use std::fs::File;
use std::path::{Path, PathBuf};

use forge_base::Problem;
use forge_cache::{CacheStats, ImportSummary, Removed, Store, Verified};
use serde_json::json;

use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::counted;
use crate::settings::{CacheSettings, show_size};

#[derive(clap::Subcommand)]
#[command(
    after_help = "The cache is in FORGE_CACHE_DIR, and FORGE_CACHE_SIZE caps it.

Examples:
  forge cache export cache.forge    after a CI build
  forge cache import cache.forge    before the next one"
)]
pub(crate) enum Command {
    /// Show where the cache is and how much it holds
    Stats,
    /// Evict down to the size cap, and remove what killed builds left behind
    Gc,
    /// Check every stored file, and remove what is damaged
    Verify,
    /// Empty the cache
    Clear,
    /// Write what this project's latest builds used to one compressed file
    Export {
        #[arg(value_parser = crate::flags::path())]
        file: PathBuf,
        /// Write the whole cache instead
        #[arg(long)]
        all: bool,
    },
    /// Merge an exported file into the cache
    Import {
        #[arg(value_parser = crate::flags::path())]
        file: PathBuf,
    },
}

fn results(count: u64) -> String {
    counted(count, "result", "results")
}

pub(crate) fn run(call: &Invocation, command: Command) -> Result<(), Failure> {
    let project = call.locate();
    let settings = call.cache_settings(project.as_ref().ok())?;
    let folder = settings.folder.ok_or_else(CacheSettings::no_folder)?;
    let store = Store::new(&folder, settings.size);
    let removed = |removed: Result<Removed, Problem>| {
        let Removed { entries, bytes } = removed.map_err(Failure::Fault)?;
        call.console.status(
            "Removed",
            &format!("{}, {}", results(entries), show_size(bytes)),
        );
        Ok(())
    };
    match command {
        Command::Stats => stats(call, &store, &folder),
        Command::Gc => removed(store.collect()),
        Command::Clear => removed(store.clear()),
        Command::Verify => verify(call, &store),
        Command::Export { file, all } => {
            let ids = if all {
                None
            } else {
                Some(
                    call.open_read_only(&call.existing_project()?)?
                        .cache_entries(),
                )
            };
            let count = store
                .export(ids, &call.cwd.join(&file))
                .map_err(Failure::Fault)?;
            if count == 0 && !all {
                let hint = "run `forge build` first, or give `--all` for the whole cache";
                call.console.warning(
                    &Problem::new("the cache holds nothing from this project's builds").hint(hint),
                );
            }
            call.console.status(
                "Exported",
                &format!("{} to {}", results(count), file.display()),
            );
            Ok(())
        }
        Command::Import { file } => {
            let from = File::open(call.cwd.join(&file))
                .map_err(|error| Problem::io("open", &file, &error))?;
            let ImportSummary { entries, bytes } =
                store.import(from, &file).map_err(Failure::Fault)?;
            if let Some(warning) = store.warning() {
                call.console.warning(warning);
            }
            call.console.status(
                "Imported",
                &format!("{}, {}", results(entries), show_size(bytes)),
            );
            Ok(())
        }
    }
}

fn stats(call: &Invocation, store: &Store, folder: &Path) -> Result<(), Failure> {
    let CacheStats {
        entries,
        blobs,
        bytes,
        capacity,
    } = store.stats().map_err(Failure::Fault)?;
    let folder = folder.display().to_string();
    if let Some(warning) = store.warning() {
        call.console.warning(warning);
    }
    call.console.data(&if call.console.json {
        let message = json!({"type": "cache", "folder": folder, "results": entries, "files": blobs, "bytes": bytes, "cap": capacity});
        format!("{message}\n")
    } else {
        let (size, cap) = (show_size(bytes), show_size(capacity));
        format!("folder   {folder}\nresults  {entries}\nfiles    {blobs}\nsize     {size} of {cap}\n")
    })
}

/// Checks the cache and repairs it. The command fails even after a repair, so that a script can notice the damage.
fn verify(call: &Invocation, store: &Store) -> Result<(), Failure> {
    let Verified {
        sound,
        damaged,
        index_damaged,
    } = store.verify().map_err(Failure::Fault)?;
    if index_damaged {
        return Err(Failure::Fault(Problem::new(
            "the cache's index was damaged, so the cache has been emptied",
        )));
    }
    call.console.status("Verified", &results(sound));
    match damaged {
        0 => Ok(()),
        _ => Err(Failure::Fault(Problem::new(format!(
            "removed {}",
            counted(damaged, "damaged result", "damaged results")
        )))),
    }
}
