//! `cargo xtask edges`: checks the rules of the architecture that no lint can see.

mod circles;
mod crates;
mod host_calls;
mod modules;
mod struct_sizes;

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::shell;
use modules::Module;

pub(crate) fn check() -> Result<()> {
    let metadata = shell::metadata(Path::new("."), &["--no-deps"])?;
    let checkout = Path::new(metadata["workspace_root"].as_str().unwrap_or_default());
    let mut faults = crates::faults(&metadata);
    for package in items(&metadata["packages"]) {
        for target in items(&package["targets"]) {
            let root_file = Path::new(target["src_path"].as_str().unwrap_or_default());
            let root_file = root_file.strip_prefix(checkout).unwrap_or(root_file);
            let root = Module::load(root_file, &|file| {
                fs::read_to_string(checkout.join(file)).ok()
            })?;
            faults.extend(circles::faults(&root));
            faults.extend(struct_sizes::faults(&root));
            let is_shipped = root_file.starts_with("crates") && target["kind"][0] != "test";
            if is_shipped && package["name"] != crates::HOST && package["name"] != crates::TRACE {
                faults.extend(host_calls::faults(&root));
            }
        }
    }
    ensure!(
        faults.is_empty(),
        "{}\nThe rules are in xtask/src/edges.",
        faults.join("\n")
    );
    println!("every crate keeps to its edges");
    Ok(())
}

/// The items of a JSON array. Any other value has none.
fn items(array: &Value) -> &[Value] {
    array.as_array().map_or(&[], Vec::as_slice)
}
