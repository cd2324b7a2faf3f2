//! Runs tasks on an execution service, and checks each worker's tools against those here.

mod action;
mod inputs;
mod tree;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashSet;
use forge_base::{FilePath, locked};
use forge_scheduler::{RemoteExecutor, RemoteResult, RemoteTask, TaskFile};

use action::{EncodedAction, Hashed, INPUT_ROOT, REPORT, WorkerReport};
use inputs::{Inputs, Source};

use crate::ServerSettings;
use crate::api::ActionResult;
use crate::backend::{Backend, Download, download};
use crate::blob::{Blob, MAX_SIZE, piece};
use crate::grpc::{ExecutionOutcome, Grpc};
use crate::health::{RemoteError, Result};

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
    is_given_up: AtomicBool,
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
            Err(RemoteError::Closed) => {}
            Err(RemoteError::Damage(what)) => self.waste(Some(&what)),
            // Only execution is turned off. The server may still work as a cache, which detects its own faults.
            Err(
                RemoteError::Transient(what)
                | RemoteError::Busy(what, _)
                | RemoteError::Repeated(what)
                | RemoteError::Permanent(what),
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
    pub(crate) fn new(grpc: Arc<Grpc>, settings: &ServerSettings) -> Self {
        Self {
            grpc,
            jobs: settings.jobs,
            platform: settings.platform.clone(),
            inputs: Inputs::new(),
            last_ending: Mutex::default(),
            mismatched_tools: Mutex::default(),
            succeeded: AtomicU32::new(0),
            wasted: AtomicU32::new(0),
            is_given_up: AtomicBool::new(false),
        }
    }

    /// Counts a wasted task. A compile that fails remotely most likely fails locally too, so without `why` a single one
    /// gets no warning.
    fn waste(&self, why: Option<&str>) {
        let health = self.grpc.health();
        if let Some(why) = why {
            health.warn(why, "the compiles that this affects run here");
        }
        if self.wasted.fetch_add(1, Relaxed) + 1 >= self.succeeded.load(Relaxed) + MAX_WASTE {
            health.warn("has failed too many compiles", "the rest run here");
            self.is_given_up.store(true, Relaxed);
        }
    }

    fn limit(&self) -> Duration {
        self.grpc.health().timeout * COMPILE_TIMEOUTS
    }

    fn prepare(&self, task: &RemoteTask) -> Option<(Hashed, EncodedAction)> {
        let is_mismatched = |tool: &TaskFile| locked(&self.mismatched_tools).contains(&tool.path);
        if self.jobs() == 0 || task.tools.iter().any(is_mismatched) {
            return None;
        }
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
        let Some((hashed, encoded)) = self.prepare(task) else {
            log::debug!("a compile cannot be sent to a worker, so it runs here");
            return Ok(None);
        };
        let EncodedAction {
            action,
            pieces,
            outputs,
        } = encoded;
        let mut needed = Vec::new();
        for (blob, file) in hashed.inputs.iter().zip(&task.inputs) {
            needed.push((*blob, Source::File(file.path.clone())));
        }
        for (blob, bytes) in pieces {
            needed.push((blob, Source::Bytes(bytes)));
        }
        // The server may have evicted an input that it was known to have, so a second try sends them again.
        let mut complaint = String::new();
        for _ in 0..2 {
            if !self.inputs.send(&*self.grpc, needed.clone())? {
                return Ok(None);
            }
            match self.grpc.execute(action, self.limit(), &self.last_ending)? {
                ExecutionOutcome::Ran(result) => {
                    return self.collect(task, &hashed, &outputs, *result);
                }
                ExecutionOutcome::TimedOut => {
                    return Err(RemoteError::Damage("ran out of time for a compile".into()));
                }
                ExecutionOutcome::NotStarted(said) => complaint = said,
            }
            self.inputs.forget();
        }
        Err(RemoteError::Permanent(format!(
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
        let broken = || {
            RemoteError::Permanent(
                "has a worker that lacks sh, env, cat, xargs or sha256sum".into(),
            )
        };
        let blob = |digest| Blob::from_wire(digest).ok_or_else(RemoteError::wrong_bytes);
        let made = |path: &str| {
            let file = result.output_files.iter().find(|file| file.path == path);
            file.and_then(|file| file.digest.as_ref())
                .map(blob)
                .transpose()
        };
        let report = match made(REPORT)? {
            Some(report) if result.exit_code == 0 => report,
            _ => return Err(broken()),
        };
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
        let mut outputs = Vec::new();
        for blob in &wanted {
            let download = if blob.is_some() {
                downloads.next()
            } else {
                None
            };
            outputs.push(download.map(Download::bytes).transpose()?);
        }
        // The report and the log were asked for last.
        let report = outputs.pop().flatten().unwrap_or_default();
        let log = outputs.pop().flatten().unwrap_or(inlined.1);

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
            return Err(RemoteError::Damage(format!(
                "has a worker with a different compiler: {} {state}",
                tool.path
            )));
        }
        if !report.is_neutral {
            return Err(RemoteError::Permanent(
                "has a worker without /proc, whose objects would differ".into(),
            ));
        }
        let names_worker =
            |bytes: &Vec<u8>| memchr::memmem::find(bytes, INPUT_ROOT.as_bytes()).is_some();
        if !report.succeeded || outputs.iter().flatten().any(names_worker) {
            log::debug!("a compile failed on a worker or recorded its folder, so it runs here");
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
