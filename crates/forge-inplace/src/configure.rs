//! Runs CMake or Meson on the project, again whenever something that it read has changed.
//!
//! Each run starts without the tool's own cache. A cached value would hide an edit to an option's default, would keep a
//! `-D` beyond its call, and would keep the files behind it out of the trace.

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{FilePath, FolderQuestion, Problem, StatusCallback, World};

use crate::leftovers::Leftovers;
use crate::target::Model;
use crate::tool::Configure;
use crate::{BuildSystem, InPlaceProject, activity, cmake, meson, names, volatile};

/// No trace shows which variables a tool reads. These are the ones by which both tools find and set up compilers.
#[rustfmt::skip]
const VARIABLES: [&str; 31] = [
    "CC", "CXX", "FC", "ASM", "OBJC", "OBJCXX", "CUDACXX", "AR", "CFLAGS", "CXXFLAGS", "CPPFLAGS", "FFLAGS", "ASMFLAGS",
    "OBJCFLAGS", "OBJCXXFLAGS", "CUDAFLAGS", "LDFLAGS", "CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH",
    "LD_LIBRARY_PATH", "PKG_CONFIG", "PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR", "PKG_CONFIG_SYSROOT_DIR", "PYTHONPATH",
    "VIRTUAL_ENV", "SOURCE_DATE_EPOCH", "CMAKE_PREFIX_PATH", "HOME",
];

/// Returns what the tool says of the project. If it would have to run for that, a dry run gets `None`.
pub(crate) fn configure(
    world: &dyn World,
    project: &InPlaceProject,
    status: &StatusCallback,
    is_dry_run: bool,
) -> Result<Option<Model>, Problem> {
    let key = format!("configure {project:?} in {:?}", world.root());
    let is_due = std::cell::Cell::new(false);
    let question = |world: &dyn World| {
        if is_dry_run {
            is_due.set(true);
            return Err(Problem::new("the project must be configured"));
        }
        status.say("Configuring", &project.description());
        let model = Configure {
            world,
            project,
            status,
        }
        .run(&key)?;
        Ok(serde_json::to_vec(&model).unwrap_or_default())
    };
    let with_files = FolderQuestion {
        question: &question,
        state_files: &[
            "configured",
            "configured-files",
            "ninja",
            "targets.json",
            "configure.log",
            "configure-errors.log",
        ],
        is_volatile: &volatile::is_volatile,
        on_restore: &|| {
            status.say(
                "Restored",
                &format!("the configuration of {}", project.description()),
            )
        },
    };
    // `forge clean` knows the restored files by their times, which must come after the start of this work.
    if !is_dry_run && !world.root().join(names::model_file()).exists() {
        activity::await_clock_tick();
    }
    let answer = world.remember_with_files(key.as_bytes(), &with_files);
    if is_due.get() {
        return Ok(None);
    }
    let model = serde_json::from_slice(&answer?);
    model.map_err(|error| {
        Problem::new(format!("the stored list of targets is damaged: {error}"))
            .hint("run `forge clean`")
    })
}

impl Configure<'_> {
    fn run(&self, key: &str) -> Result<Model, Problem> {
        for name in VARIABLES {
            self.world.env(name);
        }
        // This file says which call the folder is configured for. Without it, no earlier answer holds.
        let marker = FilePath::new(STATE_FOLDER).join("configured");
        self.remove(&marker)?;
        activity::await_clock_tick();
        let forge = std::env::current_exe()
            .map_err(|error| Problem::io("find", "forge's own program", &error))?;
        let link = self.ninja();
        self.guard()
            .symlink(&forge, &link)
            .map_err(|error| Problem::io("create", &link, &error))?;
        let model = self.run_without_leftovers();
        activity::await_clock_tick();
        self.world.look_again();
        let model = model?;
        self.write(
            &names::model_file(),
            &serde_json::to_string(&model).unwrap_or_default(),
        )?;
        self.write(&marker, key)?;
        self.world.depend(&marker);
        // Somebody may run the tool here by hand, with other options.
        self.world.depend(&"build.ninja".into());
        self.world.depend(&"CMakeCache.txt".into());
        Ok(model)
    }

    fn run_without_leftovers(&self) -> Result<Model, Problem> {
        let mut leftovers = Leftovers::set_aside(self)?;
        loop {
            let result = match self.project.system {
                BuildSystem::Cmake => cmake::configure(self),
                BuildSystem::Meson => meson::configure(self),
            };
            let used = self.world.take_build_folder_use();
            match (result, used) {
                (Ok(model), Some(used)) => return leftovers.finish(&used).map(|()| model),
                (Ok(model), None) => return Ok(model),
                (Err(problem), used) => {
                    let may_work_now = leftovers.put_back(used.as_ref());
                    leftovers.note_written(used.unwrap_or_default().written)?;
                    if !may_work_now || self.world.is_interrupted() {
                        return Err(problem);
                    }
                }
            }
        }
    }
}
