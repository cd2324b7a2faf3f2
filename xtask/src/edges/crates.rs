//! Keeps the dependencies between forge's crates to those that the architecture allows.

use serde_json::Value;

use super::items;

/// The lowest crate, which uses no other. Any crate may use it.
pub(super) const HOST: &str = "forge-host";

/// The other half of the host layer. It uses only [`HOST`].
pub(super) const TRACE: &str = "forge-trace";

/// Any crate but the host layer may use this one.
const BASE: &str = "forge-base";

/// Each crate, with the others that it may use. Planning and running meet only in the binary.
const ALLOWED: &[(&str, &[&str])] = &[
    (HOST, &[]),
    (TRACE, &[]),
    (BASE, &[]),
    ("forge-manifest", &[]),
    ("forge-net", &[]),
    ("forge-fetch", &["forge-net"]),
    ("forge-cmake", &["forge-ninja", "forge-toolchain"]),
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
    ("forge-ninja", &["forge-toolchain"]),
    (
        "forge-inplace",
        &[
            "forge-cmake",
            "forge-ninja",
            "forge-plan",
            "forge-manifest",
            "forge-toolchain",
        ],
    ),
    ("forge-depscan", &[]),
    ("forge-cache", &[]),
    ("forge-scheduler", &["forge-depscan", "forge-cache", TRACE]),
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

pub(super) fn faults(metadata: &Value) -> Vec<String> {
    let mut faults = Vec::new();
    for package in items(&metadata["packages"]) {
        let name = package["name"].as_str().unwrap_or_default();
        let in_crates = package["manifest_path"]
            .as_str()
            .is_some_and(|path| path.contains(&format!("/crates/{name}/")));
        let Some((_, allowed)) = ALLOWED.iter().find(|(known, _)| *known == name) else {
            if in_crates && name != TOP {
                faults.push(format!("{name} has no place in the architecture"));
            }
            continue;
        };
        for dependency in items(&package["dependencies"]) {
            let used = dependency["name"].as_str().unwrap_or_default();
            let is_ours = dependency["path"].is_string() && dependency["kind"] != "dev";
            let is_allowed = name != HOST
                && (used == HOST || (used == BASE && name != TRACE) || allowed.contains(&used));
            if is_ours && !is_allowed {
                faults.push(format!("{name} must not depend on {used}"));
            }
        }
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
