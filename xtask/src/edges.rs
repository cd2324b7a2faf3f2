//! Keeps the dependencies between forge's crates to those that the architecture allows.

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::shell;

/// The lowest crate, which uses no other. Any crate may use it.
const HOST: &str = "forge-host";

/// Any crate but the host layer may use this one.
const BASE: &str = "forge-base";

/// Each crate, with the others that it may use. Planning and running meet only in the binary.
const ALLOWED: &[(&str, &[&str])] = &[
    (HOST, &[]),
    (BASE, &[]),
    ("forge-manifest", &[]),
    ("forge-net", &[]),
    ("forge-fetch", &["forge-net"]),
    ("forge-cmake", &["forge-toolchain"]),
    (
        "forge-packages",
        &[
            "forge-manifest",
            "forge-fetch",
            "forge-cmake",
            "forge-toolchain",
        ],
    ),
    ("forge-graph", &["forge-manifest", "forge-packages"]),
    ("forge-toolchain", &[]),
    (
        "forge-plan",
        &[
            "forge-manifest",
            "forge-packages",
            "forge-graph",
            "forge-toolchain",
            "forge-depscan",
            "forge-cmake",
        ],
    ),
    ("forge-depscan", &[]),
    ("forge-cache", &[]),
    ("forge-scheduler", &["forge-depscan", "forge-cache"]),
    (
        "forge-remote",
        &[
            "forge-depscan",
            "forge-cache",
            "forge-scheduler",
            "forge-net",
        ],
    ),
];

/// The binary may use every crate.
const TOP: &str = "forge-cbuild";

pub(crate) fn check() -> Result<()> {
    let faults = faults(&shell::metadata(shell::root(), &["--no-deps"])?);
    ensure!(
        faults.is_empty(),
        "{}\nThe allowed edges are in xtask/src/edges.rs.",
        faults.join("\n")
    );
    println!("every crate keeps to its edges");
    Ok(())
}

fn faults(metadata: &Value) -> Vec<String> {
    let mut faults = Vec::new();
    for package in metadata["packages"].as_array().into_iter().flatten() {
        let name = package["name"].as_str().unwrap_or_default();
        let in_crates = package["manifest_path"]
            .as_str()
            .is_some_and(|path| path.contains(&format!("/crates/{name}/")));
        let Some((_, allowed)) = ALLOWED.iter().find(|(known, _)| *known == name) else {
            faults.extend(
                (in_crates && name != TOP)
                    .then(|| format!("{name} has no place in the architecture")),
            );
            continue;
        };
        let dependencies = package["dependencies"].as_array().into_iter().flatten();
        let ours = dependencies
            .filter(|dependency| dependency["path"].is_string() && dependency["kind"] != "dev");
        let names = ours.filter_map(|dependency| dependency["name"].as_str());
        let forbidden = names
            .filter(|used| name == HOST || ![HOST, BASE].contains(used) && !allowed.contains(used));
        faults.extend(forbidden.map(|used| format!("{name} must not depend on {used}")));
    }
    faults
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn a_forbidden_edge_and_an_unknown_crate_are_reported() {
        let uses =
            |name: &str, kind: Option<&str>| json!({ "name": name, "path": "..", "kind": kind });
        let dependencies = [
            uses("forge-base", None),
            uses("forge-plan", None),
            uses("forge-graph", Some("dev")),
        ];
        let metadata = json!({ "packages": [
            { "name": "forge-cache", "dependencies": dependencies },
            { "name": "forge-new", "manifest_path": "/x/crates/forge-new/Cargo.toml" },
        ] });
        let expected = [
            "forge-cache must not depend on forge-plan",
            "forge-new has no place in the architecture",
        ];
        assert_eq!(super::faults(&metadata), expected);
    }
}
