//! A blocking HTTP/1.1 client that keeps its connections. It follows no redirect and repeats no request.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Mutex;
use std::time::Duration;

use forge_base::{OrLog, locked};
use ureq_proto::BodyMode;
use ureq_proto::client::state::{RecvBody, RecvResponse};
use ureq_proto::client::{
    Await100Result, Call, RecvBodyResult, RecvResponseResult, SendRequestResult,
};
use ureq_proto::http::{self, HeaderMap, HeaderValue, Method, StatusCode, header};

use crate::connect::connect;
use crate::proxy::Proxy;
use crate::socket::{Socket, Stream};
use crate::url::{Origin, basic_authentication};
use crate::{Limits, Tls, Url};

const MAX_IDLE_CONNECTIONS: usize = 128;
const MAX_HEAD_BYTES: usize = 256 << 10;
const READ_BYTES: usize = 64 << 10;
/// As in curl, a larger body is sent only once the server has had a moment in which to refuse it.
const LARGE_BODY: usize = 1 << 20;
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(1);

/// Sends requests, and keeps idle connections for later ones.
pub struct Client {
    tls: Tls,
    idle: Mutex<Vec<Connection>>,
}

struct Connection {
    server: Origin,
    stream: Box<dyn Stream>,
    socket: Socket,
    /// What has been received and not yet used.
    input: Vec<u8>,
}

/// A server's answer. Reading it gives the body. The connection is kept once all of that has been read.
pub struct Response<'c> {
    pub status: StatusCode,
    pub headers: HeaderMap,
    client: &'c Client,
    body: Option<(Call<RecvBody>, Connection)>,
}

struct Request<'a> {
    head: http::Request<()>,
    body: &'a [u8],
    is_forwarded: bool,
}

/// The protocol's own errors may quote a header, so their text is not passed on.
fn malformed(_: ureq_proto::Error) -> io::Error {
    io::Error::other("its answer is not valid HTTP")
}

fn closed() -> io::Error {
    io::Error::new(
        ErrorKind::UnexpectedEof,
        "the connection was closed before the answer ended",
    )
}

fn unsendable<E>(_: E) -> io::Error {
    io::Error::new(
        ErrorKind::InvalidInput,
        "the request's address or headers cannot be sent",
    )
}

impl Client {
    pub fn new(tls: Tls) -> Self {
        Self {
            tls,
            idle: Mutex::default(),
        }
    }

    /// The request must be safe to repeat, because a kept connection may turn out to be closed.
    pub fn send(
        &self,
        method: Method,
        url: &Url,
        headers: &HeaderMap,
        body: Option<&[u8]>,
        limits: &Limits,
    ) -> io::Result<Response<'_>> {
        let result = self.send_unlogged(method.clone(), url, headers, body, limits);
        // The address is left out, because even its host may come from a variable that holds a secret. The caller
        // knows a name for the server that is safe to show, and logs that.
        match &result {
            Ok(response) => log::debug!("{method} was answered with {}", response.status),
            Err(error) => log::debug!("{method} failed: {}", error.kind()),
        }
        result
    }

    fn send_unlogged(
        &self,
        method: Method,
        url: &Url,
        headers: &HeaderMap,
        body: Option<&[u8]>,
        limits: &Limits,
    ) -> io::Result<Response<'_>> {
        let proxy = Proxy::for_server(&url.origin)?;
        let forwarder = proxy.as_ref().filter(|proxy| proxy.forwards(&url.origin));
        let mut head = http::Request::new(());
        *head.method_mut() = method;
        *head.uri_mut() = url.uri().ok_or_else(|| unsendable(()))?;
        let sent = head.headers_mut();
        sent.insert(
            header::USER_AGENT,
            HeaderValue::from_static(concat!("forge/", env!("CARGO_PKG_VERSION"))),
        );
        sent.insert(header::ACCEPT, HeaderValue::from_static("*/*"));
        sent.insert(
            header::ACCEPT_ENCODING,
            HeaderValue::from_static("identity"),
        );
        sent.extend(headers.clone());
        if let Some(value) = url.authorization() {
            sent.insert(header::AUTHORIZATION, value);
        }
        if let Some(login) = forwarder.and_then(|proxy| proxy.login.as_ref()) {
            sent.insert(
                header::PROXY_AUTHORIZATION,
                basic_authentication(login).try_into().map_err(unsendable)?,
            );
        }
        if let Some(body) = body {
            sent.insert(header::CONTENT_LENGTH, body.len().into());
            if body.len() > LARGE_BODY {
                sent.insert(header::EXPECT, HeaderValue::from_static("100-continue"));
            }
        }
        let mut request = Request {
            head,
            body: body.unwrap_or_default(),
            is_forwarded: forwarder.is_some(),
        };
        let response = self.deliver(&request, &url.origin, proxy.as_ref(), limits)?;
        if response.status == StatusCode::EXPECTATION_FAILED {
            request.head.headers_mut().remove(header::EXPECT);
            return self.deliver(&request, &url.origin, proxy.as_ref(), limits);
        }
        Ok(response)
    }

    fn deliver(
        &self,
        request: &Request<'_>,
        server: &Origin,
        proxy: Option<&Proxy>,
        limits: &Limits,
    ) -> io::Result<Response<'_>> {
        if let Some(connection) = self.take_idle(server) {
            *locked(&connection.socket.limits) = limits.clone();
            match self.exchange(connection, request) {
                Err(error) if error.kind() != ErrorKind::TimedOut => {
                    log::debug!(
                        "a kept connection failed, so a new one is opened: {}",
                        error.kind()
                    );
                }
                result => return result,
            }
        }
        let (stream, socket) = connect(server, proxy, &self.tls, limits)?;
        self.exchange(
            Connection {
                server: server.clone(),
                stream,
                socket,
                input: Vec::new(),
            },
            request,
        )
    }

    fn take_idle(&self, server: &Origin) -> Option<Connection> {
        let mut idle = locked(&self.idle);
        let index = idle
            .iter()
            .rposition(|connection| connection.server == *server)?;
        Some(idle.remove(index))
    }

    fn keep(&self, connection: Connection, must_close: bool) {
        let mut idle = locked(&self.idle);
        if !must_close && connection.input.is_empty() && idle.len() < MAX_IDLE_CONNECTIONS {
            idle.push(connection);
        }
    }

    fn exchange(
        &self,
        mut connection: Connection,
        request: &Request<'_>,
    ) -> io::Result<Response<'_>> {
        let mut call = connection.write_request(request)?;
        let head = loop {
            let (used, head) = call
                .try_response(&connection.input, false)
                .map_err(malformed)?;
            connection.input.drain(..used);
            match head {
                Some(head) => break head.into_parts().0,
                None if used > 0 => {}
                None if connection.input.len() > MAX_HEAD_BYTES => {
                    return Err(io::Error::other("its answer has too many headers"));
                }
                None if !connection.fill()? => return Err(closed()),
                None => {}
            }
        };
        let mut response = Response {
            status: head.status,
            headers: head.headers,
            client: self,
            body: None,
        };
        match call.proceed() {
            Some(RecvResponseResult::RecvBody(call)) => response.body = Some((call, connection)),
            Some(RecvResponseResult::Cleanup(call)) => {
                self.keep(connection, call.must_close_connection())
            }
            Some(RecvResponseResult::Redirect(_)) | None => {}
        }
        Ok(response)
    }
}

impl Connection {
    /// Receives more bytes into `input`, and says whether there were any.
    fn fill(&mut self) -> io::Result<bool> {
        let mut buffer = [0; READ_BYTES];
        let count = match self.stream.read(&mut buffer) {
            // Many servers close without sending TLS's close_notify. A body that is cut short is noticed by its length.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => 0,
            result => result?,
        };
        self.input.extend_from_slice(&buffer[..count]);
        Ok(count > 0)
    }

    /// Like [`Connection::fill`], but it is no error if nothing arrives within `timeout`.
    fn fill_within(&mut self, timeout: Duration) -> io::Result<bool> {
        let usual = std::mem::replace(&mut locked(&self.socket.limits).idle, timeout);
        let result = self.fill();
        locked(&self.socket.limits).idle = usual;
        match result {
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(false),
            result => result,
        }
    }

    fn write_request(&mut self, request: &Request<'_>) -> io::Result<Call<RecvResponse>> {
        let mut call = Call::new(request.head.clone()).map_err(unsendable)?;
        call.absolute_form(request.is_forwarded);
        let (mut call, mut buffer) = (call.proceed(), [0; READ_BYTES]);
        while !call.can_proceed() {
            let count = call.write(&mut buffer).map_err(unsendable)?;
            self.stream.write_all(&buffer[..count])?;
        }
        self.stream.flush()?;
        let mut call = match call
            .proceed()
            .map_err(unsendable)?
            .ok_or_else(|| unsendable(()))?
        {
            SendRequestResult::RecvResponse(call) => return Ok(call),
            SendRequestResult::SendBody(call) => call,
            SendRequestResult::Await100(mut call) => {
                while call.can_keep_await_100() && self.fill_within(CONTINUE_TIMEOUT)? {
                    let used = call.try_read_100(&self.input).map_err(malformed)?;
                    self.input.drain(..used);
                }
                match call.proceed().map_err(malformed)? {
                    Await100Result::SendBody(call) => call,
                    Await100Result::RecvResponse(call) => return Ok(call),
                }
            }
        };
        // A server that refuses a body may answer and hang up before it has all of it.
        if let Err(error) = self
            .stream
            .write_all(request.body)
            .and_then(|()| self.stream.flush())
            && !self.fill_within(CONTINUE_TIMEOUT).unwrap_or(false)
        {
            return Err(error);
        }
        call.consume_direct_write(request.body.len())
            .map_err(unsendable)?;
        call.proceed().ok_or_else(|| unsendable(()))
    }
}

impl Response<'_> {
    /// Whether the status says that the same request may succeed later.
    pub fn is_transient_error(&self) -> bool {
        matches!(
            self.status.as_u16(),
            408 | 429 | 500 | 502..=504 | 522 | 524
        )
    }

    /// The pause that the server asks for, if it gives one in seconds.
    pub fn retry_after(&self) -> Option<Duration> {
        let seconds = self
            .headers
            .get(header::RETRY_AFTER)?
            .to_str()
            .ok()?
            .trim()
            .parse()
            .ok()?;
        Some(Duration::from_secs(seconds))
    }

    /// Reads a short body to its end, so that the connection can be used again.
    pub fn discard(&mut self) {
        io::copy(&mut self.take(READ_BYTES as u64), &mut io::sink())
            .or_log("read the rest of an answer");
    }

    fn finish(&mut self) {
        if let Some((call, connection)) = self.body.take()
            && let Some(RecvBodyResult::Cleanup(call)) = call.proceed()
        {
            self.client.keep(connection, call.must_close_connection());
        }
    }
}

impl Read for Response<'_> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        if output.is_empty() {
            return Ok(0);
        }
        while let Some((call, connection)) = &mut self.body {
            let (used, count) = call.read(&connection.input, output).map_err(malformed)?;
            connection.input.drain(..used);
            let ends_at_close = matches!(call.body_mode(), BodyMode::CloseDelimited);
            if call.can_proceed() && !ends_at_close {
                self.finish();
            } else if used == 0 && !connection.fill()? {
                if !ends_at_close && !call.is_ended_chunked() {
                    return Err(closed());
                }
                self.body = None;
            }
            if count > 0 {
                return Ok(count);
            }
        }
        Ok(0)
    }
}
