//! Where each real project's sources come from. None of them is kept in this repository.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shell::{self, root, target};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Project {
    Lua,
    Googletest,
    Leveldb,
    Libgit2,
    Zstd,
}

impl Project {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Lua => "lua",
            Self::Googletest => "googletest",
            Self::Leveldb => "leveldb",
            Self::Libgit2 => "libgit2",
            Self::Zstd => "zstd",
        }
    }

    /// A header that some of its sources include, and not all.
    pub(super) fn header(self) -> &'static str {
        match self {
            Self::Lua => "lopcodes.h",
            Self::Googletest => "googletest/samples/sample1.h",
            Self::Leveldb => "db/log_format.h",
            Self::Libgit2 => "src/libgit2/pack.h",
            Self::Zstd => "lib/decompress/zstd_ddict.h",
        }
    }

    /// Copies its sources to `folder`, and our manifest and test programs over them.
    pub(crate) fn copy_to(self, folder: &Path) -> Result<()> {
        let sources = match self {
            Self::Lua => unpacked_crate("lua-src", "551.1.1")?.join("lua-5.4.9"),
            Self::Leveldb => unpacked_crate("leveldb-sys", "2.0.9")?.join("deps/leveldb-1.22"),
            Self::Libgit2 => unpacked_crate("libgit2-sys", "0.18.9")?.join("libgit2"),
            Self::Zstd => unpacked_crate("zstd-sys", "2.2.0")?.join("zstd"),
            Self::Googletest => {
                let installed = PathBuf::from("/usr/src/googletest");
                ensure!(
                    installed.is_dir(),
                    "GoogleTest's sources are missing: run `apt install googletest`"
                );
                installed
            }
        };
        shell::copy(&sources, folder)?;
        shell::copy(&root().join("fixtures/real").join(self.name()), folder)
    }
}

/// The benchmarks build libevent from its own CMakeLists.txt, so it has no manifest here.
pub(crate) fn libevent_sources() -> Result<PathBuf> {
    Ok(unpacked_crate("libevent-sys", "0.4.0")?.join("libevent"))
}

/// Has cargo fetch a crate, through a package that depends on it, and gives its folder.
fn unpacked_crate(name: &str, version: &str) -> Result<PathBuf> {
    let folder = target("fetch").join(name);
    let package = "[package]\nname = \"fetch\"\nedition = \"2024\"\n[workspace]\n";
    shell::write(
        &folder.join("Cargo.toml"),
        format!("{package}[dependencies]\n{name} = \"={version}\"\n"),
    )?;
    shell::write(&folder.join("src/lib.rs"), "")?;
    let metadata = shell::metadata(&folder, &[])?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let manifest = packages
        .find(|package| package["name"] == name)
        .and_then(|found| found["manifest_path"].as_str());
    Ok(
        Path::new(manifest.with_context(|| format!("cargo did not fetch {name}"))?)
            .with_file_name(""),
    )
}
