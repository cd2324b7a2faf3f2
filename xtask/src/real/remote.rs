//! Compiles a real project on buildbox-casd, and compares it with a second checkout and a local build.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use forge_tests::Server;
use serde_json::Value;

use super::{Checkout, Project, programs};
use crate::shell;

pub(super) fn check(first: &Checkout<'_>, project: Project) -> Result<String> {
    let server = Server::buildbox(&[]).context("buildbox-casd cannot run here")?;
    let settings = format!("[remote]\nexec = \"{}\"\njobs = 1024\n", server.url("grpc"));
    shell::remove(&first.home)?;
    let [second, local] = ["second", "local"].map(|name| {
        let home = first.home.join(name);
        Checkout {
            root: home.join("src"),
            home,
            ..*first
        }
    });
    for (checkout, settings) in [(first, &*settings), (&second, &settings), (&local, "")] {
        project.copy_to(&checkout.root)?;
        shell::write(&checkout.root.join("forge.local.toml"), settings)?;
    }

    let start = Instant::now();
    let actions = first.build()?;
    let seconds = start.elapsed().as_secs_f64();
    let compiles = actions
        .iter()
        .filter(|action| action["kind"] == "compile" && action["status"] == "ran");
    let (remote, here): (Vec<&Value>, Vec<&Value>) =
        compiles.partition(|action| action["remote"] == true);
    ensure!(
        here.len() * 10 <= remote.len(),
        "{} sources were compiled here, such as {}",
        here.len(),
        here[0]
    );

    let again = second.build()?;
    // forge fills templates and makes copies by itself, which no cache would make quicker.
    let is_command = |action: &&Value| {
        ["compile", "archive", "link", "check"]
            .iter()
            .any(|kind| action["kind"] == *kind)
    };
    let compiled = again
        .iter()
        .filter(is_command)
        .find(|action| action["status"] != "cached");
    ensure!(
        compiled.is_none(),
        "the second checkout had work to do: {}",
        compiled.unwrap_or(&Value::Null)
    );

    local.build()?;
    let outputs = shell::files(&local.root.join("build/debug"), &[])?;
    for path in &outputs {
        let (name, bytes) = (path.strip_prefix(&local.root)?, fs::read(path)?);
        for checkout in [first, &second] {
            let theirs = checkout.root.join(name);
            ensure!(
                fs::read(&theirs).is_ok_and(|theirs| theirs == bytes),
                "{} is not as a local build makes it",
                theirs.display()
            );
        }
    }
    let ran = programs::check(project, first)?;
    Ok(format!(
        "{} sources compiled remotely and {} here, in {seconds:.1} s; {ran}; a second checkout compiles nothing; \
         all {} outputs equal a local build's",
        remote.len(),
        here.len(),
        outputs.len()
    ))
}
