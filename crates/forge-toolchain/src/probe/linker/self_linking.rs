//! Describes how zig and Emscripten link. Neither leaves the link to clang's driver, so `-###` does not show it.
//!
//! Neither lists all the files that it reads, so each library that the search path could give counts as read. The
//! libraries that come with the driver are covered by its version.

use forge_base::{FilePath, World};

use super::{CompilerProbe, LinkerProbe};
use crate::environment;
use crate::lookup::{distinct, path_list, real_path};

/// The C library's start files, and the libraries that zig adds to each link.
#[rustfmt::skip]
const SYSTEM_FILES: &[&str] = &[
    ":crt1.o", ":Scrt1.o", ":rcrt1.o", ":crti.o", ":crtn.o", "m", "pthread", "c", "dl", "rt", "util",
];

/// Describes the link of zig or Emscripten. Returns `None` for any other driver.
pub(super) fn describe(world: &dyn World, compiler: &CompilerProbe) -> Option<LinkerProbe> {
    let mut found = LinkerProbe {
        helpers: compiler.configuration.clone(),
        ..LinkerProbe::default()
    };
    let platform = &compiler.identity.platform;
    if compiler.is_zig() {
        found.programs.push(compiler.driver.clone());
        // Only without `-target` does zig use this machine's headers and libraries.
        if compiler.front_end.iter().any(|word| word == "/usr/include") {
            let multiarch = format!("{}-linux-gnu", platform.arch);
            let (in_usr, in_root) = (format!("/usr/lib/{multiarch}"), format!("/lib/{multiarch}"));
            let usual = [
                "/usr/local/lib64",
                "/usr/local/lib",
                &in_usr,
                "/lib64",
                "/lib",
                "/usr/lib64",
                "/usr/lib",
                &in_root,
            ];
            let listed = environment::folder_list(world, "LIBRARY_PATH").unwrap_or_default();
            found.driver_folders = distinct(
                usual
                    .into_iter()
                    .map(FilePath::from)
                    .chain(path_list(&listed)),
            );
            found.names = SYSTEM_FILES.iter().map(|&name| name.to_owned()).collect();
        }
    } else if platform.is_emscripten() {
        let linker = real_path(world, &compiler.driver).folder()?.join("wasm-ld");
        found.programs.push(if world.is_program(&linker) {
            linker
        } else {
            compiler.driver.clone()
        });
        let folder = format!("lib/{}-emscripten", platform.arch);
        found
            .driver_folders
            .extend(compiler.sysroot().map(|sysroot| sysroot.join(folder)));
    } else {
        return None;
    }
    Some(found)
}
