//! A toy compiler and linker, and caches that live in memory.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
#[allow(
    clippy::disallowed_types,
    reason = "a fake command needs an exit status"
)]
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use forge_base::{FilePath, Problem};
use forge_cache::{CacheEntry, CachedOutput, Digest, OutputContent};

use super::disk::FakeDisk;
use crate::seams::{CommandRunner, ResultCache};
use crate::{Exit, Remote, RemoteCache, RemoteExecutor, RemoteHit, RemoteServices, Traffic};

/// The folders that the toy compiler searches for `<name>`, in order.
pub(super) const INCLUDE_FOLDERS: [&str; 2] = ["first", "second"];

/// Runs after a command has read its inputs and before it ends. It is given the command's stop signal.
pub(super) type Hook = Box<dyn FnOnce(&dyn Fn() -> bool) + Send>;

/// Runs `cc SOURCE OBJECT DEPFILE`, which expands includes, drops comments and fails at `#error`, and
/// `ld PROGRAM OBJECT...`, which joins files.
pub(super) struct Tools {
    pub root: PathBuf,
    pub disk: Arc<FakeDisk>,
    /// The file name of each command's output, in the order in which the commands started.
    pub started: Mutex<Vec<String>>,
    pub hooks: Mutex<HashMap<String, Hook>>,
}

impl Tools {
    fn preprocess(&self, path: &Path, read: &mut Vec<String>) -> io::Result<String> {
        read.push(path.display().to_string());
        let mut text = String::new();
        for line in fs::read_to_string(path)?.lines() {
            if let Some(name) = line.strip_prefix("#include <") {
                let places = INCLUDE_FOLDERS
                    .map(|folder| self.root.join(folder).join(name.trim_end_matches('>')));
                let found = places.iter().find(|place| place.exists());
                text += &self.preprocess(found.ok_or(io::ErrorKind::NotFound)?, read)?;
            } else if line == "#error" {
                return Err(io::Error::other("#error"));
            } else if !line.starts_with("//") {
                text += line;
            }
        }
        Ok(text)
    }
}

impl CommandRunner for Arc<Tools> {
    fn run(
        &mut self,
        command: Command,
        _: Option<File>,
        stop: &dyn Fn() -> bool,
    ) -> io::Result<Exit> {
        let args: Vec<&Path> = command.get_args().map(Path::new).collect();
        let is_compile = Path::new(command.get_program()).ends_with("cc");
        let output = args[usize::from(is_compile)];
        let name = output.file_name().unwrap().to_str().unwrap();
        self.started.lock().unwrap().push(name.into());

        let mut read = Vec::new();
        let made = if is_compile {
            self.preprocess(args[0], &mut read)
        } else {
            args[1..].iter().map(fs::read_to_string).collect()
        };
        let hook = self.hooks.lock().unwrap().remove(name);
        if let Some(hook) = hook {
            hook(stop);
        }
        let mut exit = Exit {
            status: ExitStatus::default(),
            log: Vec::new(),
            stopped: stop(),
            peak_kb: 0,
        };
        match made {
            Ok(text) => {
                self.disk.write(output, &text);
                if is_compile {
                    self.disk
                        .write(args[2], &format!("{name}: {}\n", read.join(" ")));
                }
            }
            Err(error) => {
                exit.status = ExitStatus::from_raw(1 << 8);
                exit.log = error.to_string().into();
            }
        }
        Ok(exit)
    }

    fn run_traced(
        &mut self,
        _: Command,
        _: Option<File>,
        _: &dyn Fn() -> bool,
        _: &Path,
    ) -> io::Result<(Exit, forge_trace::Trace)> {
        Err(io::Error::other(
            "the toy tools write depfiles, and need no trace",
        ))
    }
}

/// Serves as a local or a remote cache.
#[derive(Default)]
pub(super) struct MemoryCache {
    pub entries: Mutex<Vec<CacheEntry>>,
    pub blobs: Mutex<foldhash::HashMap<Digest, Vec<u8>>>,
    /// As a remote cache, it answers nothing and has a warning to give.
    pub is_lost: AtomicBool,
    warnings: Mutex<Vec<Problem>>,
}

impl ResultCache for MemoryCache {
    fn lookup(&self, key: Digest) -> Box<dyn Iterator<Item = (Digest, CacheEntry)> + '_> {
        let entries = self.entries.lock().unwrap().clone().into_iter().rev();
        Box::new(
            entries
                .filter(move |entry| entry.key == key)
                .map(|entry| (entry.id(), entry)),
        )
    }

    fn restore_into(&self, blob: Digest, to: &mut File) -> bool {
        let blobs = self.blobs.lock().unwrap();
        blobs
            .get(&blob)
            .is_some_and(|bytes| to.write_all(bytes).is_ok())
    }

    fn mark_used(&self, _: Digest) {}

    fn insert(&self, entry: CacheEntry, path_of: &dyn Fn(&CachedOutput) -> PathBuf) {
        for output in &entry.outputs {
            if let OutputContent::File { digest, .. } = output.item {
                self.blobs
                    .lock()
                    .unwrap()
                    .insert(digest, fs::read(path_of(output)).unwrap());
            }
        }
        self.entries.lock().unwrap().push(entry);
    }

    fn flush(&self) {}

    fn warning(&self) -> Option<&Problem> {
        None
    }
}

impl RemoteCache for MemoryCache {
    fn find(&self, key: Digest, applies: &dyn Fn(&CacheEntry) -> bool) -> Option<RemoteHit> {
        if self.is_lost.load(SeqCst) {
            self.warnings
                .lock()
                .unwrap()
                .push(Problem::new("the remote cache is lost"));
            return None;
        }
        let (_, entry) = self.lookup(key).find(|(_, entry)| applies(entry))?;
        Some(RemoteHit {
            entry,
            files: self.blobs.lock().unwrap().clone(),
        })
    }

    fn offer(&self, entry: CacheEntry, paths: foldhash::HashMap<Digest, FilePath>) {
        for (digest, path) in paths {
            self.blobs
                .lock()
                .unwrap()
                .insert(digest, fs::read(path).unwrap());
        }
        self.entries.lock().unwrap().push(entry);
    }
}

impl RemoteServices for MemoryCache {
    fn cache(&self) -> Option<&dyn RemoteCache> {
        Some(self)
    }

    fn executor(&self) -> Option<&dyn RemoteExecutor> {
        None
    }

    fn take_warnings(&self) -> Vec<Problem> {
        std::mem::take(&mut self.warnings.lock().unwrap())
    }

    fn finish(&self, _: &dyn Fn() -> bool) -> Traffic {
        Traffic::default()
    }
}

pub(super) struct FakeRemote(pub Arc<MemoryCache>);

impl Remote for FakeRemote {
    fn services(&self) -> Arc<dyn RemoteServices> {
        self.0.clone()
    }
}
