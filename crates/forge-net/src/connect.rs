//! Opens a connection to a server, directly or through a proxy.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::proxy::Proxy;
use crate::socket::{POLL, Socket};
use crate::url::Origin;
use crate::{Limits, Tls, Url, tunnel};

/// How long one address of a host is tried alone, before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(200);

pub(crate) trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

/// The next message, or `None` once `until` has passed.
fn receive<T>(
    messages: &Receiver<T>,
    limits: &Limits,
    began: Instant,
    until: Option<Instant>,
) -> io::Result<Option<T>> {
    while until.is_none_or(|until| Instant::now() < until) {
        limits.check(began)?;
        if let Ok(message) = messages.recv_timeout(POLL) {
            return Ok(Some(message));
        }
    }
    Ok(None)
}

/// The system's resolver cannot be interrupted, so it runs on a thread that can be left behind.
pub(crate) fn resolve(server: &Origin, limits: &Limits) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = server.host.parse() {
        return Ok(vec![SocketAddr::new(address, server.port)]);
    }
    let (sender, answers) = mpsc::channel();
    let name = (server.host.clone(), server.port);
    std::thread::Builder::new().spawn(move || _ = sender.send(name.to_socket_addrs()))?;
    let addresses = receive(&answers, limits, Instant::now(), None)?.transpose()?;
    Ok(addresses.into_iter().flatten().collect())
}

/// Takes the first address that answers, so that a broken IPv6 route costs only a moment.
fn dial(server: &Origin, limits: &Limits) -> io::Result<Socket> {
    let mut addresses = resolve(server, limits)?.into_iter();
    let (sender, results) = mpsc::channel();
    let (began, mut pending) = (Instant::now(), 0);
    let mut failure = io::Error::new(ErrorKind::NotFound, "its name has no address");
    loop {
        if let Some(address) = addresses.next() {
            let (sender, timeout) = (sender.clone(), limits.idle);
            std::thread::Builder::new()
                .spawn(move || _ = sender.send(TcpStream::connect_timeout(&address, timeout)))?;
            pending += 1;
        } else if pending == 0 {
            return Err(failure);
        }
        let next_start = (addresses.len() > 0).then(|| Instant::now() + HEAD_START);
        match receive(&results, limits, began, next_start)? {
            Some(Ok(tcp)) => return Socket::new(tcp, limits),
            Some(Err(error)) => {
                failure = error;
                pending -= 1;
            }
            None => {}
        }
    }
}

fn blame(proxy: &Proxy, error: &io::Error) -> io::Error {
    io::Error::new(
        error.kind(),
        format!("the proxy that {} names: {error}", proxy.variable),
    )
}

/// A stream on which HTTP requests for `server` can be written, and the socket below it.
pub(crate) fn connect(
    server: &Origin,
    proxy: Option<&Proxy>,
    tls: &Tls,
    limits: &Limits,
) -> io::Result<(Box<dyn Stream>, Socket)> {
    let through = |proxy: &Proxy| -> io::Result<(Box<dyn Stream>, Socket)> {
        let socket = dial(&proxy.origin, limits)?;
        let mut stream: Box<dyn Stream> = Box::new(socket.clone());
        if proxy.origin.is_secure {
            stream = tls
                .without_client_certificate()
                .wrap(stream, &proxy.origin.host)?;
        }
        if !proxy.forwards(server) {
            tunnel::open(&mut stream, proxy, server, limits)?;
        }
        Ok((stream, socket))
    };
    let (stream, socket): (Box<dyn Stream>, Socket) = match proxy {
        Some(proxy) => through(proxy).map_err(|error| blame(proxy, &error))?,
        None => dial(server, limits).map(|socket| (Box::new(socket.clone()) as _, socket))?,
    };
    Ok((
        if server.is_secure {
            tls.wrap(stream, &server.host)?
        } else {
            stream
        },
        socket,
    ))
}

/// A bare connection to the server of `url`, for another protocol than HTTP/1.1. A proxy is always asked
/// for a tunnel. The caller adds TLS, and its own time limits.
pub fn connect_tcp(url: &Url, limits: &Limits) -> io::Result<TcpStream> {
    let Some(proxy) = Proxy::for_server(&url.origin)? else {
        return dial(&url.origin, limits)?.tcp.try_clone();
    };
    let through = || {
        if proxy.origin.is_secure {
            return Err(io::Error::new(
                ErrorKind::InvalidInput,
                "gRPC cannot use an https:// proxy",
            ));
        }
        let mut socket = dial(&proxy.origin, limits)?;
        tunnel::open(&mut socket, &proxy, &url.origin, limits)?;
        socket.tcp.try_clone()
    };
    through().map_err(|error| blame(&proxy, &error))
}
