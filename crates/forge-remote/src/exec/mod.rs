//! Runs tasks on an execution service, and checks each worker's tools against those here.

mod action;
mod inputs;
mod tree;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashSet;
use forge_base::{FilePath, locked};
use forge_scheduler::{RemoteExecutor, RemoteResult, RemoteTask, TaskFile};

use action::{EncodedAction, Hashed, NEST, REPORT, WorkerReport};
use inputs::{Inputs, Source};

use crate::Settings;
use crate::api::ActionResult;
use crate::backend::{Backend, Download, download};
use crate::blob::{Blob, MAX_SIZE, piece};
use crate::grpc::{Ending, Grpc};
use crate::health::{Fault, Result};

/// How long one compile may run, as a multiple of the timeout.
const COMPILE_TIMEOUTS: u32 = 30;
/// forge stops using the service once the wasted tasks outnumber the successful ones by this many.
const MAX_WASTE: u32 = 16;

pub(crate) struct Executor {
    grpc: Arc<Grpc>,
    jobs: usize,
    platform: BTreeMap<String, String>,
    inputs: Inputs,
    last_ending: Mutex<Option<Instant>>,
    /// Tools that differed on a worker. Tasks that need one of them are not sent again.
    mismatched_tools: Mutex<HashSet<FilePath>>,
    succeeded: AtomicU32,
    wasted: AtomicU32,
    is_given_up: std::sync::atomic::AtomicBool,
}

impl RemoteExecutor for Executor {
    fn jobs(&self) -> usize {
        if self.is_given_up.load(Relaxed) || self.grpc.health().is_closed() {
            0
        } else {
            self.jobs
        }
    }

    fn execute(&self, task: &RemoteTask) -> Option<RemoteResult> {
        let health = self.grpc.health();
        match self.run(task) {
            Ok(returned) => return returned,
            Err(Fault::Closed) => {}
            Err(Fault::Damage(what)) => self.waste(Some(&what)),
            // Only execution is turned off. The server may still work as a cache, which detects its own faults.
            Err(
                Fault::Passing(what)
                | Fault::Busy(what, _)
                | Fault::Repeated(what)
                | Fault::Lasting(what),
            ) => {
                health.warn(&what, "compiles run here");
                self.is_given_up.store(true, Relaxed);
            }
        }
        None
    }

    fn refuse(&self, path: &FilePath) {
        self.succeeded.fetch_sub(1, Relaxed);
        self.waste(Some(&format!(
            "has a worker whose {path} is not as it is here"
        )));
    }
}

impl Executor {
    pub(crate) fn new(grpc: Arc<Grpc>, settings: &Settings) -> Self {
        let (last_ending, mismatched_tools, succeeded, wasted, is_given_up) = Default::default();
        let (jobs, platform, inputs) = (settings.jobs, settings.platform.clone(), Inputs::new());
        Self {
            grpc,
            jobs,
            platform,
            inputs,
            last_ending,
            mismatched_tools,
            succeeded,
            wasted,
            is_given_up,
        }
    }

    /// Counts a wasted task. A compile that fails remotely most likely fails locally too, so without `why` a single one
    /// gets no warning.
    fn waste(&self, why: Option<&str>) {
        let health = self.grpc.health();
        why.into_iter()
            .for_each(|why| health.warn(why, "the compiles that this affects run here"));
        if self.wasted.fetch_add(1, Relaxed) + 1 >= self.succeeded.load(Relaxed) + MAX_WASTE {
            health.warn("has failed too many compiles", "the rest run here");
            self.is_given_up.store(true, Relaxed);
        }
    }

    fn limit(&self) -> Duration {
        self.grpc.health().timeout * COMPILE_TIMEOUTS
    }

    fn prepare(&self, task: &RemoteTask) -> Option<(Hashed, EncodedAction)> {
        let is_unlike = |tool: &TaskFile| locked(&self.mismatched_tools).contains(&tool.path);
        (self.jobs() > 0 && !task.tools.iter().any(is_unlike)).then_some(())?;
        let hash = |files: &[TaskFile]| {
            files
                .iter()
                .map(|file| self.inputs.hash(file))
                .collect::<Option<_>>()
        };
        let hashed = Hashed {
            inputs: hash(&task.inputs)?,
            tools: hash(&task.tools)?,
        };
        action::encode(task, &hashed, &self.platform, self.limit()).map(|encoded| (hashed, encoded))
    }

    fn run(&self, task: &RemoteTask) -> Result<Option<RemoteResult>> {
        self.grpc.check_executes()?;
        let Some((
            hashed,
            EncodedAction {
                action,
                pieces,
                outputs,
            },
        )) = self.prepare(task)
        else {
            return Ok(None);
        };
        let files = hashed
            .inputs
            .iter()
            .zip(&task.inputs)
            .map(|(blob, file)| (*blob, Source::File(file.path.clone())));
        let needed: Vec<_> = files
            .chain(
                pieces
                    .into_iter()
                    .map(|(blob, bytes)| (blob, Source::Bytes(bytes))),
            )
            .collect();
        let mut complaint = String::new();
        for _ in 0..2 {
            if !self.inputs.send(&*self.grpc, needed.clone())? {
                return Ok(None);
            }
            match self.grpc.execute(action, self.limit(), &self.last_ending)? {
                Ending::Ran(result) => return self.collect(task, &hashed, &outputs, *result),
                Ending::Overran => {
                    return Err(Fault::Damage("ran out of time for a compile".into()));
                }
                Ending::Unprepared(said) => complaint = said,
            }
            self.inputs.forget();
        }
        Err(Fault::Lasting(format!(
            "could not start a compile: {complaint}"
        )))
    }

    /// Downloads and checks the result. It takes only the outputs that were requested by name, so a server cannot
    /// choose where anything is written.
    fn collect(
        &self,
        task: &RemoteTask,
        hashed: &Hashed,
        outputs: &[String],
        result: ActionResult,
    ) -> Result<Option<RemoteResult>> {
        let broken =
            || Fault::Lasting("has a worker that lacks sh, env, cat, xargs or sha256sum".into());
        let blob = |digest| Blob::from_wire(digest).ok_or_else(Fault::wrong_bytes);
        let made = |path: &str| {
            let file = result.output_files.iter().find(|file| file.path == path);
            file.and_then(|file| file.digest.as_ref())
                .map(blob)
                .transpose()
        };
        let report = made(REPORT)?
            .filter(|_| result.exit_code == 0)
            .ok_or_else(broken)?;
        let inlined = piece(result.stdout_raw.clone());
        let log = result
            .stdout_digest
            .as_ref()
            .map(blob)
            .transpose()?
            .filter(|log| *log != inlined.0);
        let wanted = outputs
            .iter()
            .map(|path| made(path))
            .chain([Ok(log), Ok(Some(report))]);
        let wanted: Vec<Option<Blob>> = wanted.collect::<Result<_>>()?;
        let blobs: Vec<Blob> = wanted.iter().flatten().copied().collect();
        let size = blobs.iter().map(|blob| blob.size).sum();
        if size > MAX_SIZE {
            return Ok(None);
        }
        let _share = self.grpc.health().budget.take(size);
        let mut downloads = download(&*self.grpc, &blobs)?.into_iter();
        let contents = wanted.iter().map(|blob| {
            blob.and_then(|_| downloads.next())
                .map(Download::bytes)
                .transpose()
        });
        let mut outputs: Vec<Option<Vec<u8>>> = contents.collect::<Result<_>>()?;
        let (report, log) = (
            outputs.pop().flatten().unwrap_or_default(),
            outputs.pop().flatten().unwrap_or(inlined.1),
        );

        let report = WorkerReport::parse(&report).ok_or_else(broken)?;
        let is_same = |file: &TaskFile, here: Option<Blob>| {
            here.zip(report.sums.get(&file.path))
                .is_some_and(|(here, there)| here.to_string() == *there)
        };
        if let Some((tool, _)) = task
            .tools
            .iter()
            .zip(&hashed.tools)
            .find(|(tool, blob)| !is_same(tool, Some(**blob)))
        {
            locked(&self.mismatched_tools).insert(tool.path.clone());
            let state = if report.sums.contains_key(&tool.path) {
                "is not the same as here"
            } else {
                "is missing"
            };
            return Err(Fault::Damage(format!(
                "has a worker with a different compiler: {} {state}",
                tool.path
            )));
        }
        if !report.is_neutral {
            return Err(Fault::Lasting(
                "has a worker without /proc, whose objects would differ".into(),
            ));
        }
        let names_worker = |bytes: &Vec<u8>| memchr::memmem::find(bytes, NEST.as_bytes()).is_some();
        if !report.succeeded || outputs.iter().flatten().any(names_worker) {
            self.waste(None);
            return Ok(None);
        }
        self.succeeded.fetch_add(1, Relaxed);
        let unlike = task
            .system
            .iter()
            .filter(|file| !is_same(file, self.inputs.hash(file)));
        let unlike = unlike
            .map(|file| file.path.clone())
            .chain(report.occupied.iter().cloned())
            .collect();
        Ok(Some(RemoteResult {
            outputs,
            log,
            unlike,
        }))
    }
}
