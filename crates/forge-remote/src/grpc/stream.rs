//! Blobs that are too large for a batch go through the ByteStream service.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bazel_remote_apis::google::bytestream::byte_stream_client::ByteStreamClient;
use bazel_remote_apis::google::bytestream::{ReadRequest, WriteRequest};
use tonic::Code;

use super::cas::SMALLEST_LIMIT;
use super::connection::{fault_of_one, may_be_too_large, uuid};
use super::{Grpc, MAX_ANSWER_BYTES};
use crate::blob::{Blob, BlobData};
use crate::health::{RemoteError, Result};

const CHUNK_BYTES: u64 = 256 << 10;

impl Grpc {
    fn resource(&self, middle: &str, blob: Blob) -> String {
        let slash = if self.instance.is_empty() { "" } else { "/" };
        format!("{}{slash}{middle}blobs/{blob}/{}", self.instance, blob.size)
    }

    /// A retry goes on where the last try broke off.
    pub(super) fn read_stream(&self, blob: Blob) -> Result<Option<Vec<u8>>> {
        let (connection, mut bytes) = (self.connection()?, Vec::new());
        let is_found = self
            .health
            .attempt(format_args!("ByteStream.Read {blob}"), |timeout| {
                let mut client = ByteStreamClient::new(connection.channel())
                    .max_decoding_message_size(MAX_ANSWER_BYTES);
                let request = ReadRequest {
                    resource_name: self.resource("", blob),
                    read_offset: bytes.len() as i64,
                    read_limit: 0,
                };
                let read = async {
                    let mut chunks = client
                        .read(connection.request(request, timeout))
                        .await?
                        .into_inner();
                    while (bytes.len() as u64) < blob.size
                        && let Some(chunk) = chunks.message().await?
                    {
                        bytes.extend(chunk.data);
                    }
                    Ok::<_, tonic::Status>(true)
                };
                match connection.answer(timeout, read)? {
                    Err(status) if status.code() == Code::NotFound => Ok(false),
                    result => result.map_err(|status| fault_of_one(&status)),
                }
            })?;
        Ok(is_found.then_some(bytes))
    }

    /// A retry is a new upload, under a new name.
    pub(super) fn write_stream(&self, (blob, bytes): BlobData) -> Result<()> {
        let (connection, bytes) = (self.connection()?, Arc::new(bytes));
        let mut step = CHUNK_BYTES.min(self.batch_bytes()?) as usize;
        let mut is_too_large = false;
        let written = self
            .health
            .attempt(format_args!("ByteStream.Write {blob}"), |timeout| {
                let (bytes, name) = (
                    bytes.clone(),
                    self.resource(&format!("uploads/{}/", uuid()), blob),
                );
                let chunks = (0..bytes.len().max(1))
                    .step_by(step)
                    .map(move |start| WriteRequest {
                        resource_name: if start == 0 {
                            name.clone()
                        } else {
                            String::new()
                        },
                        write_offset: start as i64,
                        finish_write: start + step >= bytes.len(),
                        data: bytes[start..bytes.len().min(start + step)].to_vec(),
                    });
                let (mut client, request) = (
                    ByteStreamClient::new(connection.channel()),
                    connection.request(tokio_stream::iter(chunks), timeout),
                );
                // A server that has the blob already may answer early, with its whole size.
                let answer = connection.answer(timeout, client.write(request))?;
                is_too_large = answer.as_ref().is_err_and(may_be_too_large);
                match answer {
                    Ok(answer) if answer.get_ref().committed_size == blob.size as i64 => Ok(()),
                    Ok(_) => Err(RemoteError::Transient("took only part of an upload".into())),
                    Err(status) if status.code() == Code::AlreadyExists => Ok(()),
                    // If the limit applies to each message and not to the whole blob, smaller chunks will pass.
                    Err(status)
                        if is_too_large
                            && step.min(blob.size as usize) > SMALLEST_LIMIT as usize =>
                    {
                        step = SMALLEST_LIMIT as usize;
                        Err(RemoteError::Transient(format!(
                            "answered {:?}: {}",
                            status.code(),
                            status.message()
                        )))
                    }
                    Err(status) => Err(fault_of_one(&status)),
                }
            });
        match written {
            Err(RemoteError::Repeated(what)) if is_too_large => {
                return Err(RemoteError::Damage(what));
            }
            result => result?,
        }
        self.health.sent.fetch_add(blob.size, Relaxed);
        Ok(())
    }
}
