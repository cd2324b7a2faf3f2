//! Describes a configuration for CMake and pkg-config, which work in other folders than the root.

use std::ffi::OsString;

use forge_base::{FileKind, FilePath, OrLog, Problem};
use forge_graph::{ConfigId, Toolchains};
use forge_manifest::BuiltInProfile;
use forge_packages::{Cross, ToolchainDescription};
use forge_toolchain::{Language, Os};

use super::Configs;

pub(super) fn describe(
    configs: &Configs<'_>,
    config: ConfigId,
) -> Result<ToolchainDescription, Problem> {
    let (files, tools, identity) = (
        &configs.files,
        configs.tools(config)?,
        configs.identity(config)?,
    );
    let absolute = |word: &OsString| {
        let word = word.to_string_lossy();
        let lead = ["-I", "-L", "--sysroot=", "@"]
            .into_iter()
            .find(|lead| word.starts_with(lead))
            .unwrap_or_default();
        let path = FilePath::from(&word[lead.len()..]);
        let is_path =
            word.len() > lead.len() && !word[lead.len()..].starts_with('-') && path.is_relative();
        match is_path && files.world.kind(&path) != FileKind::Absent {
            true => format!("{lead}{}", files.absolute(&path)),
            false => word.into_owned(),
        }
    };
    let words = |words: Vec<OsString>| words.iter().map(absolute).collect::<Vec<_>>();
    let folders = |folders: Vec<FilePath>| {
        folders
            .iter()
            .map(|folder| files.absolute(folder).to_string())
            .collect()
    };
    let driver = |language| {
        // CMake is told only of the compilers that exist.
        let command = tools.toolchain.driver_command(language);
        words(
            command
                .or_log("find a compiler for CMake")
                .unwrap_or_default(),
        )
    };
    let (cc, paths, platform) = (
        driver(Language::C),
        configs.search_paths(config)?,
        &identity.platform,
    );
    let system = match platform.os {
        Os::Linux => "Linux",
        Os::Windows => "Windows",
        Os::Macos => "Darwin",
        _ => "Generic",
    };
    let build_type = configs
        .profiles()
        .iter()
        .find_map(|name| BuiltInProfile::named(name)?.cmake_build_type);
    Ok(ToolchainDescription {
        name: configs
            .folder(config)
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
        sysroot: cc
            .iter()
            .find_map(|word| word.strip_prefix("--sysroot="))
            .map(str::to_owned),
        cc,
        cxx: driver(Language::Cxx),
        identity: format!("{} {}", identity.family.name(), identity.version),
        triple: platform
            .triple
            .replace("-pc-", "-")
            .replace("-unknown-", "-"),
        cross: (!platform.is_native()).then(|| Cross {
            system,
            processor: platform.arch.clone(),
        }),
        runner: words(configs.runner(config)?),
        c_flags: words(tools.flags.compile(Language::C)),
        cxx_flags: words(tools.flags.compile(Language::Cxx)),
        asm_flags: words(tools.flags.compile(Language::Asm)),
        link_flags: words(tools.flags.link()),
        build_type: build_type.unwrap_or("Debug").to_owned(),
        library_dirs: folders(paths.libraries),
        header_dirs: folders(paths.headers),
    })
}
