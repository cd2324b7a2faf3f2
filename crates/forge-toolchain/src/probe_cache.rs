//! Caches slow queries about the machine. Each runs at most once in a process, and its answer is kept between builds.

use std::any::Any;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, OnceLock};

use forge_base::{FilePath, Problem, World, locked};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::environment;

/// Part of every key. Raise it when a question or the layout of its answer changes.
const FORMAT: u32 = 2;

type Answer = Result<Arc<dyn Any + Send + Sync>, Problem>;

/// Remembers the answers of probes, in memory and through [`World::remember`].
pub(crate) struct ProbeCache<'w> {
    pub(crate) world: &'w dyn World,
    answers: Mutex<HashMap<Vec<u8>, Arc<OnceLock<Answer>>>>,
}

impl<'w> ProbeCache<'w> {
    pub(crate) fn new(world: &'w dyn World) -> Self {
        Self {
            world,
            answers: Mutex::default(),
        }
    }

    /// The answer to `question`, which may look only at `about` and at the world that it is given.
    pub(crate) fn ask<T: Serialize + DeserializeOwned + Send + Sync + 'static>(
        &self,
        topic: &str,
        about: impl Serialize,
        question: impl Fn(&dyn World) -> Result<T, Problem>,
    ) -> Result<Arc<T>, Problem> {
        let damaged = |error| {
            Problem::new(format!(
                "cannot keep what forge found out ({topic}): {error}"
            ))
        };
        let key = (
            env!("CARGO_PKG_VERSION"),
            FORMAT,
            topic,
            self.world.root().as_os_str(),
            about,
        );
        let key = postcard::to_stdvec(&key).map_err(damaged)?;
        let mut answers = locked(&self.answers);
        let slot = Arc::clone(answers.entry(key.clone()).or_default());
        drop(answers);
        let answer = slot.get_or_init(|| {
            let encoded = |world: &dyn World| {
                log::debug!("probing the {topic}, because no stored answer still holds");
                postcard::to_stdvec(&question(world)?).map_err(damaged)
            };
            let bytes = self.world.remember(&key, &encoded)?;
            Ok(Arc::new(
                postcard::from_bytes::<T>(&bytes).map_err(damaged)?,
            ))
        });
        Ok(answer
            .clone()?
            .downcast()
            .expect("each topic has one type of answer"))
    }
}

/// What a tool printed.
pub(crate) struct ToolOutput {
    pub(crate) succeeded: bool,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// Runs `program` in the root, in the C locale. Only a question given to [`ProbeCache::ask`] may call
/// this. `env` sets or unsets variables, over those that every probe gets.
pub(crate) fn run(
    world: &dyn World,
    program: &FilePath,
    args: impl IntoIterator<Item = impl AsRef<OsStr>>,
    env: &[(&str, Option<&OsStr>)],
) -> Result<ToolOutput, Problem> {
    world.depend(program);
    #[expect(
        clippy::disallowed_methods,
        reason = "the program and its environment are recorded here"
    )]
    let mut command = Command::new(world.root().join(program));
    command
        .args(args)
        .current_dir(world.root())
        .stdin(Stdio::null());
    let usual = environment::for_probe(world);
    for (name, value) in usual
        .iter()
        .map(|(name, value)| (*name, value.as_deref()))
        .chain(env.iter().copied())
    {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    log::debug!("running {program} for a probe");
    let mut capture = || {
        // The output goes to files, because a wrapper's daemon could hold a pipe open for ever.
        let scratch = || tempfile::tempfile().or_else(|_| tempfile::tempfile_in("/tmp"));
        let (out, err) = (scratch()?, scratch()?);
        let status = command
            .stdout(out.try_clone()?)
            .stderr(err.try_clone()?)
            .status()?;
        io::Result::Ok((status, text_of(out)?, text_of(err)?))
    };
    let (status, out, err) = capture().map_err(|error| Problem::io("run", program, &error))?;
    if status.code().is_none() {
        return Err(Problem::new(format!("{program} was stopped ({status})")));
    }
    Ok(ToolOutput {
        succeeded: status.success(),
        out,
        err,
    })
}

fn text_of(mut file: File) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
