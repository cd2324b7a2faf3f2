//! Finds the flags that make a driver use the linker that a toolchain names.

use std::ffi::{OsStr, OsString};

use forge_base::{Problem, World};

use crate::Family;
use crate::lookup::{below_root, find_program, joined, real_path};

/// The linkers that both drivers know by name.
const FLAVOURS: [&str; 4] = ["bfd", "gold", "lld", "mold"];

/// With this name, each link gets the fastest linker that suits it.
pub(super) const AUTO: &str = "auto";

pub(super) fn flags(
    world: &dyn World,
    family: Family,
    linker: &OsStr,
) -> Result<Vec<OsString>, Problem> {
    let name = linker.to_str().unwrap_or_default();
    if let Some(flavour) = FLAVOURS
        .iter()
        .find(|&&flavour| name.strip_prefix("ld.").unwrap_or(name) == flavour)
    {
        return Ok(vec![format!("-fuse-ld={flavour}").into()]);
    }
    if name == "ld" || name == AUTO {
        return Ok(Vec::new());
    }
    // lld's behaviour depends on the name that it is started under, and as `lld-14` it does not act as a Unix linker.
    let as_unix_linker = if name.contains('/') {
        None
    } else {
        find_program(world, joined("ld.", linker))
    };
    let program = as_unix_linker.or_else(|| find_program(world, linker));
    let program = program.ok_or_else(|| {
        Problem::new(format!("the linker `{}` was not found", linker.display()))
            .suggest(name, FLAVOURS)
            .hint("install it, or correct `linker`")
    })?;
    if family == Family::Clang {
        let path = below_root(world.root(), &program);
        return Ok(vec![joined(
            if path.is_absolute() {
                "--ld-path="
            } else {
                "--ld-path=./"
            },
            path,
        )]);
    }
    // gcc takes only a folder, in which the linker must have one of the names that gcc knows.
    let real = real_path(world, &program);
    for folder in [program.folder(), real.folder()].into_iter().flatten() {
        for flavour in FLAVOURS.map(Some).into_iter().chain([None]) {
            let known = folder.join(flavour.map_or("ld".into(), |flavour| format!("ld.{flavour}")));
            if real_path(world, &known) == real {
                let search = joined(joined("-B", below_root(world.root(), &folder)), "/");
                let mut flags = vec![search];
                if let Some(name) = flavour {
                    flags.push(format!("-fuse-ld={name}").into());
                }
                return Ok(flags);
            }
        }
    }
    Err(Problem::new(format!("gcc cannot be told to link with {program}"))
        .hint("gcc only runs a linker named ld, ld.bfd, ld.gold, ld.lld or ld.mold: put a symlink of such a name beside it"))
}
