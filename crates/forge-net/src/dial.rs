//! Resolves a host's name and opens a TCP connection to it, within the caller's limits.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::Limits;
use crate::socket::{POLL, Socket};
use crate::url::Origin;

/// How long one address of a host is tried alone, before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(200);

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
pub(crate) fn dial(server: &Origin, limits: &Limits) -> io::Result<Socket> {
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
        let next_start = if addresses.len() > 0 {
            Some(Instant::now() + HEAD_START)
        } else {
            None
        };
        match receive(&results, limits, began, next_start)? {
            Some(Ok(tcp)) => return Socket::new(tcp, limits),
            Some(Err(error)) => {
                log::debug!("could not connect to an address of a server: {error}");
                failure = error;
                pending -= 1;
            }
            None => {}
        }
    }
}
