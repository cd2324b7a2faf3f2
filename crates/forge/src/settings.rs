//! Finds out where the cache is and how large it may grow.

use std::env;
use std::path::{Path, PathBuf};

use forge_base::Problem;

const DEFAULT_SIZE: u64 = 10_000_000_000;

pub(crate) struct CacheSettings {
    /// The cache's folder, or `None` if the user has no home folder.
    pub folder: Option<PathBuf>,
    pub size: u64,
}

impl CacheSettings {
    /// The environment wins over the project's forge.local.toml. A relative `FORGE_CACHE_DIR` starts
    /// at `started_in`.
    pub(crate) fn find(started_in: &Path, root: Option<&Path>) -> Result<Self, Problem> {
        let local = root
            .map(forge_plan::local_settings)
            .transpose()?
            .unwrap_or_default();
        let path = |name| {
            env::var_os(name)
                .filter(|value| !value.is_empty())
                .map(PathBuf::from)
        };
        let usual = path("XDG_CACHE_HOME")
            .filter(|dir| dir.is_absolute())
            .or(path("HOME").map(|home| home.join(".cache")));
        // A variable that is set in a file, or in quotes, has not had its tilde expanded by a shell.
        let given =
            path("FORGE_CACHE_DIR").map(|dir| match dir.strip_prefix("~").ok().zip(path("HOME")) {
                Some((below, home)) => home.join(below),
                None => dir,
            });
        let folder = given
            .or(local.cache_dir)
            .or(usual.map(|dir| dir.join("forge")));
        let size = match (path("FORGE_CACHE_SIZE"), local.cache_size) {
            (Some(text), _) => size(&text.to_string_lossy(), "FORGE_CACHE_SIZE")?,
            (None, Some(text)) => size(&text, "`cache.size` in forge.local.toml")?,
            (None, None) => DEFAULT_SIZE,
        };
        Ok(Self {
            folder: folder.map(|folder| started_in.join(folder)),
            size,
        })
    }

    pub(crate) fn no_folder() -> Problem {
        Problem::new("there is no place for the cache, because HOME is not set")
            .hint("set FORGE_CACHE_DIR to a folder")
    }
}

fn size(text: &str, origin: &str) -> Result<u64, Problem> {
    parse_size(text).ok_or_else(|| {
        Problem::new(format!("{origin} is `{text}`, which is not a size"))
            .hint("write it like `500MB`, `10GB` or `2GiB`")
    })
}

fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(text.len()),
    );
    let unit = unit.trim_start();
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = unit
        .strip_suffix('i')
        .map_or((unit, 1000_f64), |prefix| (prefix, 1024_f64));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|known| *known == prefix)?;
    Some((number.parse::<f64>().ok()? * base.powi(power as i32)) as u64)
}

/// A number of bytes in the units that [`parse_size`] reads.
pub(crate) fn show_size(bytes: u64) -> String {
    let units = [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)];
    match units.into_iter().find(|(_, size)| bytes as f64 >= *size) {
        Some((unit, size)) => format!("{:.1} {unit}", bytes as f64 / size),
        None => format!("{bytes} B"),
    }
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_as_people_write_them() {
        for (text, bytes) in [
            ("10GB", 10_000_000_000),
            ("1.5 g", 1_500_000_000),
            ("2MiB", 2 << 20),
            ("4096", 4096),
        ] {
            assert_eq!(parse_size(text), Some(bytes), "{text}");
        }
        for text in ["", "GB", "-1", "1,5G", "10 parsecs"] {
            assert_eq!(parse_size(text), None, "{text}");
        }
    }
}
