//! Reads the flags, variables and local settings that name a remote cache and an execution service.
//!
//! A flag overrides its variable, which overrides forge.local.toml. A project's manifest cannot set them. No message
//! here repeats a value, since any may hold a secret.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use forge_base::Problem;
use forge_remote::{RemoteServers, ServerSettings};
use forge_scheduler::Remote;

const DEFAULT_JOBS: usize = 32;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Remote options")]
pub(crate) struct Flags {
    /// Share results through a grpc://, grpcs://, http:// or https:// server, or a folder
    #[arg(long, global = true, value_name = "URL")]
    remote_cache: Option<String>,
    /// Take results from the remote cache, and store none there
    #[arg(long, global = true)]
    remote_read_only: bool,
    /// Compile on a grpc:// or grpcs:// execution service, which is also the cache unless one is named
    #[arg(long, global = true, value_name = "URL")]
    remote_exec: Option<String>,
    /// Keep N compiles in flight there, beside the local jobs [default: 32]
    #[arg(long, global = true, value_name = "N")]
    remote_jobs: Option<String>,
    /// The instance name of a gRPC server
    #[arg(long, global = true, value_name = "NAME")]
    remote_instance: Option<String>,
    /// Ask for workers with this platform property
    #[arg(long, global = true, value_name = "NAME=VALUE")]
    remote_platform: Vec<String>,
    /// Also trust the authorities, or the server's own certificate, in this PEM file
    #[arg(long, global = true, value_name = "FILE")]
    remote_ca: Option<PathBuf>,
    /// Show the certificate in this PEM file to a server that asks for one
    #[arg(long, global = true, value_name = "FILE")]
    remote_client_cert: Option<PathBuf>,
    /// The PEM file of that certificate's private key [default: the certificate's file]
    #[arg(long, global = true, value_name = "FILE")]
    remote_client_key: Option<PathBuf>,
    /// Give up on a server that takes this long to answer [default: 10]
    #[arg(long, global = true, value_name = "SECONDS")]
    remote_timeout: Option<String>,
}

/// The folders at which relative paths start in flags, in variables and in forge.local.toml.
pub(crate) struct Places<'a> {
    pub flags: &'a Path,
    pub variables: &'a Path,
    pub root: &'a Path,
}

/// The text of one setting, with the folder at which it starts if it is a relative path.
struct Setting<'a> {
    text: String,
    start: &'a Path,
}

fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(format!("FORGE_REMOTE_{name}"))?;
    if value.is_empty() {
        return None;
    }
    Some(value.to_string_lossy().into_owned())
}

/// Splits each item into a name and a value at the first of `marks`. `wrong` is the message for a bad item.
fn pairs<'a>(
    items: impl Iterator<Item = &'a str>,
    marks: &[char],
    wrong: &str,
) -> Result<Vec<(String, String)>, Problem> {
    let mut pairs = Vec::new();
    for item in items.filter(|item| !item.trim().is_empty()) {
        match item.split_once(marks) {
            Some((name, value)) if !name.trim().is_empty() => {
                pairs.push((name.trim().to_owned(), value.trim().to_owned()))
            }
            _ => return Err(Problem::new(wrong)),
        }
    }
    Ok(pairs)
}

/// Makes a folder absolute, and leaves a URL as it is. An empty address and `none` turn a service off.
fn address(Setting { text, start }: Setting<'_>) -> Result<Option<String>, Problem> {
    if text.is_empty() || text == "none" {
        return Ok(None);
    } else if text.contains("://") {
        return Ok(Some(text));
    } else if text
        .split('/')
        .next()
        .is_some_and(|first| first.contains([':', '@']))
    {
        return Err(Problem::new("the address of a remote server has no scheme").hint(
            "start it with `grpc://`, `grpcs://`, `http://` or `https://`, or with `./` for a folder",
        ));
    }
    Ok(Some(
        path(Setting { text, start }).to_string_lossy().into_owned(),
    ))
}

fn path(Setting { text, start }: Setting<'_>) -> PathBuf {
    match text.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((below, home)) => home.join(below),
        None => start.join(text),
    }
}

impl Flags {
    /// The servers, if any is named. Without `use_cache` that is the execution service alone.
    pub(crate) fn servers(
        &self,
        places: &Places<'_>,
        use_cache: bool,
    ) -> Result<Option<Arc<dyn Remote>>, Problem> {
        let local = forge_plan::local_settings(places.root)?.remote;
        let setting_for = |flag: Option<String>, name: &str| {
            if let Some(text) = flag {
                return Some(Setting {
                    text,
                    start: places.flags,
                });
            }
            if let Some(text) = variable(&name.to_uppercase().replace('-', "_")) {
                return Some(Setting {
                    text,
                    start: places.variables,
                });
            }
            let text = local.values.get(name)?.clone();
            Some(Setting {
                text,
                start: places.root,
            })
        };
        let text = |flag: &Option<String>, name| {
            setting_for(flag.clone(), name).map(|setting| setting.text)
        };
        let exec = setting_for(self.remote_exec.clone(), "exec")
            .map(address)
            .transpose()?
            .flatten();
        let cache = setting_for(self.remote_cache.clone(), "cache")
            .map(address)
            .transpose()?;
        let cache = if use_cache {
            cache.unwrap_or_else(|| exec.clone())
        } else {
            None
        };
        if cache.is_none() && exec.is_none() {
            return Ok(None);
        }

        let wrong = |name: &str, expected: &str| {
            Problem::new(format!("the remote setting `{name}` must be {expected}"))
        };
        let jobs =
            text(&self.remote_jobs, "jobs").map_or(Some(DEFAULT_JOBS), |text| text.parse().ok());
        let timeout = text(&self.remote_timeout, "timeout").map_or(Some(DEFAULT_TIMEOUT), |text| {
            text.parse()
                .ok()
                .filter(|seconds| (0.01..=3600.0).contains(seconds))
                .map(Duration::from_secs_f64)
        });
        let read_only = match text(&None, "read-only").as_deref() {
            _ if self.remote_read_only => true,
            Some("true" | "1") => true,
            Some("false" | "0") | None => false,
            Some(_) => return Err(wrong("read-only", "true, false, 1 or 0")),
        };
        let (properties, headers) = (
            variable("PLATFORM").unwrap_or_default(),
            variable("HEADERS").unwrap_or_default(),
        );
        let properties = properties
            .split(',')
            .chain(self.remote_platform.iter().map(String::as_str));
        let properties = pairs(
            properties,
            &['='],
            "a remote platform property must be written NAME=VALUE",
        )?;
        let headers = pairs(
            headers.lines(),
            &[':', '='],
            "each line of FORGE_REMOTE_HEADERS must be `Name: value`",
        )?;
        let file = |flag: &Option<PathBuf>, name| {
            flag.as_ref()
                .map(|file| match file.to_str() {
                    Some(text) => path(Setting {
                        text: text.to_owned(),
                        start: places.flags,
                    }),
                    None => places.flags.join(file),
                })
                .or_else(|| setting_for(None, name).map(path))
        };
        let settings = ServerSettings {
            cache,
            exec,
            read_only,
            jobs: jobs
                .filter(|jobs| (1..=4096).contains(jobs))
                .ok_or_else(|| wrong("jobs", "from 1 to 4096"))?,
            instance: text(&self.remote_instance, "instance"),
            platform: local.platform.iter().cloned().chain(properties).collect(),
            token: text(&None, "token"),
            headers: local.headers.iter().cloned().chain(headers).collect(),
            ca: file(&self.remote_ca, "ca"),
            timeout: timeout.ok_or_else(|| wrong("timeout", "from 0.01 to 3600 seconds"))?,
        };
        let mut servers = RemoteServers::new(settings)?;
        match (
            file(&self.remote_client_cert, "client-cert"),
            file(&self.remote_client_key, "client-key"),
        ) {
            (Some(certificate), key) => {
                servers = servers
                    .with_client_certificate(&certificate, key.as_ref().unwrap_or(&certificate))?;
            }
            (None, Some(_)) => return Err(wrong("client-cert", "given with `client-key`")),
            (None, None) => {}
        }
        Ok(Some(Arc::new(servers)))
    }
}
