//! The toolchains that need no table: `gcc` and `clang`, with or without a version.

use forge_base::{Problem, World};
use forge_manifest::{LOCAL_MANIFEST, Manifest, NamedTable};
use forge_toolchain::find_program;

/// The table of the built-in toolchain `name`, or `None` if there is no such toolchain.
pub(super) fn find(world: &dyn World, name: &str) -> Result<Option<NamedTable>, Problem> {
    let (family, version) = name.split_once('-').unwrap_or((name, "0"));
    let is_version = version
        .split('.')
        .all(|part| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit()));
    if !matches!(family, "gcc" | "clang") || !is_version {
        return Ok(None);
    }
    if find_program(world, name).is_none() {
        return Err(Problem::new(format!("the toolchain `{name}` needs the compiler `{name}`, which is not on PATH"))
            .hint(format!("install it, for example with `apt install {name}`"))
            .hint(format!("or give its path as `cc` in `[toolchain.\"{name}\"]`, in forge.toml or {LOCAL_MANIFEST}")));
    }
    let text = format!("[toolchain.\"{name}\"]\ncc = \"{name}\"\n[project]\nname = \"forge\"\n");
    Ok(
        Manifest::parse(&"forge's built-in toolchains".into(), text.as_bytes())?
            .toolchains
            .pop(),
    )
}
