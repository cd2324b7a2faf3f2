//! Stands in for the tracer on systems that have none.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::mpsc::Sender;

use crate::trace::Trace;

const REASON: &str = "forge cannot trace commands on this system";

pub fn check_support() -> Result<(), String> {
    Err(REASON.into())
}

pub fn serve_leftover_processes() {}

pub enum Tracer {}

impl Tracer {
    pub fn spawn(_: Command, _: &Path) -> io::Result<(Child, Self)> {
        Err(io::Error::other(REASON))
    }

    pub fn spawn_announcing(_: Command, _: &Path, _: Sender<PathBuf>) -> io::Result<(Child, Self)> {
        Err(io::Error::other(REASON))
    }

    pub fn finish(self) -> Trace {
        match self {}
    }
}
