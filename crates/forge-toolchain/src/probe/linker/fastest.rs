//! Finds the fastest linker that works with a driver, for `linker = "auto"`.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::Problem;
use forge_host::paths::NULL_DEVICE;

use crate::lookup::find_program;
use crate::probe::Driver;
use crate::probe::compiler::CompilerProbe;
use crate::probe_cache::ProbeCache;
use crate::tool::Tool;

/// The faster one comes first.
const FAST_LINKERS: [&str; 2] = ["mold", "lld"];

/// Returns the flag that chooses it, or `None` for the driver's own. `options` are those for the linker that it must know.
pub(crate) fn fastest(
    probes: &ProbeCache<'_>,
    tool: &Tool,
    compiler: &CompilerProbe,
    flags: &[OsString],
    options: &[String],
) -> Result<Option<OsString>, Problem> {
    for name in FAST_LINKERS {
        let choice = OsString::from(format!("-fuse-ld={name}"));
        // Most machines lack these linkers, and then need not start a probe.
        if find_program(probes.world, format!("ld.{name}")).is_none() {
            continue;
        }
        let flags = [flags, std::slice::from_ref(&choice)].concat();
        let found = super::linker(probes, tool, compiler, &flags)?;
        // Without a depfile, every link would have to run at every build.
        if let Ok(found) = &*found
            && found.writes_depfile
            && *can_link(probes, tool, &flags, options, found)?
        {
            return Ok(Some(choice));
        }
    }
    Ok(None)
}

/// Links an empty library, since a linker may be installed and yet not know the target, or the system's libraries.
fn can_link(
    probes: &ProbeCache<'_>,
    tool: &Tool,
    flags: &[OsString],
    options: &[String],
    found: &super::LinkerProbe,
) -> Result<Arc<bool>, Problem> {
    probes.ask("fast linker", (tool, flags, options, found), |world| {
        for program in &found.programs {
            world.depend(program);
        }
        let folder = tempfile::tempdir().or_else(|_| tempfile::tempdir_in("/tmp"));
        let folder = folder.map_err(|error| Problem::io("create", "a temporary folder", &error))?;
        let output = folder
            .path()
            .join("trial.so")
            .to_string_lossy()
            .into_owned();
        let mut arguments = vec!["-shared", "-xc", NULL_DEVICE, "-w", "-o", &output];
        arguments.extend(options.iter().map(String::as_str));
        Ok(Driver { world, tool, flags }
            .run(&arguments, &[])?
            .succeeded)
    })
}
