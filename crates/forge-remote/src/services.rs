//! Checks the settings once, and puts together the services of each build.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use forge_base::Problem;
use forge_net::Tls;
use forge_scheduler::{Remote, RemoteCache, RemoteExecutor, RemoteServices, Traffic};

use crate::ServerSettings;
use crate::address::{Address, Server};
use crate::backend::{Backend, FileBackend, Folder, Http};
use crate::cache::Cache;
use crate::exec::Executor;
use crate::grpc::Grpc;
use crate::health::Health;

/// The servers that the user has named. No connection is opened before a build uses one.
pub struct RemoteServers {
    settings: ServerSettings,
    cache: Option<Address>,
    exec: Option<Server>,
    tls: Tls,
}

impl RemoteServers {
    pub fn new(settings: ServerSettings) -> Result<Self, Problem> {
        let parse = |text: &Option<String>, what| {
            text.as_ref()
                .map(|text| Address::parse(text, what, &settings))
        };
        let exec = match parse(&settings.exec, "the remote execution service").transpose()? {
            Some(Address::Grpc(server)) => Some(server),
            Some(_) => {
                return Err(Problem::new("remote execution needs a gRPC server")
                    .hint("write its address like `grpc://host:port` or `grpcs://host`"));
            }
            None => None,
        };
        let cache = parse(&settings.cache, "the remote cache").transpose()?;
        let tls = settings
            .ca
            .as_deref()
            .map(Tls::trusting)
            .transpose()?
            .unwrap_or_default();
        Ok(Self {
            settings,
            cache,
            exec,
            tls,
        })
    }

    /// Shows this certificate to a server that asks for one. Both are PEM files, and may be the same.
    pub fn with_client_certificate(self, certificate: &Path, key: &Path) -> Result<Self, Problem> {
        Ok(Self {
            tls: self.tls.with_client_certificate(certificate, key)?,
            ..self
        })
    }

    fn grpc(&self, server: &Server, health: Arc<Health>) -> Arc<Grpc> {
        let instance = self
            .settings
            .instance
            .as_deref()
            .unwrap_or(&server.path)
            .trim_matches('/');
        Arc::new(Grpc::new(
            server.clone(),
            instance.into(),
            self.tls.clone(),
            health,
        ))
    }
}

impl Remote for RemoteServers {
    fn services(&self) -> Arc<dyn RemoteServices> {
        let mut healths: Vec<Arc<Health>> = Vec::new();
        let mut watch = |address: &Address| {
            let health = Arc::new(Health::new(address, self.settings.timeout));
            healths.push(health.clone());
            health
        };
        let exec = self
            .exec
            .as_ref()
            .map(|server| self.grpc(server, watch(&Address::Grpc(server.clone()))));
        let cache = self.cache.as_ref().map(|address| {
            let backend: Arc<dyn Backend> = match address {
                Address::Folder(path) => {
                    Arc::new(FileBackend::new(Folder::new(path.clone()), watch(address)))
                }
                Address::Http(server) => {
                    let health = watch(address);
                    Arc::new(FileBackend::new(
                        Http::new(server.clone(), self.tls.clone(), health.clone()),
                        health,
                    ))
                }
                // One server in both roles has one connection, and gives one warning.
                Address::Grpc(server) => match &exec {
                    Some(exec) if self.settings.cache == self.settings.exec => exec.clone(),
                    _ => self.grpc(server, watch(address)),
                },
            };
            Cache::new(backend, self.settings.read_only)
        });
        let executor = exec.map(|grpc| Executor::new(grpc, &self.settings));
        Arc::new(Connected {
            cache,
            executor,
            healths,
        })
    }
}

/// The clients of one build.
struct Connected {
    cache: Option<Cache>,
    executor: Option<Executor>,
    healths: Vec<Arc<Health>>,
}

impl RemoteServices for Connected {
    fn cache(&self) -> Option<&dyn RemoteCache> {
        self.cache.as_ref().map(|cache| cache as _)
    }

    fn executor(&self) -> Option<&dyn RemoteExecutor> {
        self.executor.as_ref().map(|executor| executor as _)
    }

    fn take_warnings(&self) -> Vec<Problem> {
        self.healths
            .iter()
            .filter_map(|health| health.take_warning())
            .collect()
    }

    fn finish(&self, stop: &dyn Fn() -> bool) -> Traffic {
        if let Some(cache) = &self.cache {
            cache.await_uploads(stop);
        }
        let mut traffic = Traffic::default();
        for health in &self.healths {
            health.close();
            traffic.requests += health.requests.load(Relaxed);
            traffic.sent += health.sent.load(Relaxed);
            traffic.received += health.received.load(Relaxed);
        }
        traffic
    }
}
