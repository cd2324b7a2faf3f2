//! The remote cache and remote execution, behind the scheduler's traits. It knows no manifest.
//!
//! It is a client of servers that teams already run. Every call blocks; the async code that gRPC
//! needs stays in `grpc`. No thread, file or connection is opened before a service is used.

mod address;
mod backend;
mod batch;
mod blob;
mod budget;
mod cache;
mod deprecated;
mod exec;
mod grpc;
mod health;
mod services;
mod settings;

#[allow(deprecated)]
pub use deprecated::*;
pub use services::RemoteServers;
pub use settings::ServerSettings;

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
