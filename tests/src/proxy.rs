//! A TCP relay on loopback, which stands for a network: a slow one, or one that breaks connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// Where in the server's answers a connection is cut.
#[derive(Clone, Copy, Default)]
pub enum Cut {
    #[default]
    AtOnce,
    AfterBytes(u64),
    AfterText(&'static str),
}

#[derive(Clone, Copy, Default)]
pub struct Network {
    /// Added to each round trip, half on each way.
    pub round_trip: Duration,
    /// This many of the first connections are cut.
    pub cuts: u64,
    pub cut: Cut,
}

#[derive(Default)]
struct Counts {
    connections: AtomicU64,
    bytes: [AtomicU64; 2],
    is_over: AtomicBool,
}

/// A running relay, which stops listening when this is dropped.
pub struct Proxy {
    port: u16,
    counts: Arc<Counts>,
}

impl Proxy {
    /// Relays to `port` on loopback.
    pub fn start(port: u16, network: Network) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            port: listener.local_addr().unwrap().port(),
            counts: Arc::default(),
        };
        let counts = proxy.counts.clone();
        std::thread::spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .take_while(|_| !counts.is_over.load(Relaxed))
            {
                let is_cut = counts.connections.fetch_add(1, Relaxed) < network.cuts;
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else {
                    continue;
                };
                let ends = [client, server].map(Arc::new);
                for way in 0..2 {
                    let (from, to, counts) =
                        (ends[way].clone(), ends[1 - way].clone(), counts.clone());
                    let (delay, cut) = (
                        network.round_trip / 2,
                        (is_cut && way == 1).then_some(network.cut),
                    );
                    std::thread::spawn(move || relay(&from, to, delay, cut, &counts.bytes[way]));
                }
            }
        });
        proxy
    }

    pub fn url(&self, scheme: &str) -> String {
        format!("{scheme}://127.0.0.1:{}", self.port)
    }

    pub fn connections(&self) -> u64 {
        self.counts.connections.load(Relaxed)
    }

    /// To the server, and from it.
    pub fn bytes(&self) -> [u64; 2] {
        self.counts
            .bytes
            .each_ref()
            .map(|count| count.load(Relaxed))
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.counts.is_over.store(true, Relaxed);
        _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

/// Reads on while earlier bytes wait, so that the delay is one of latency and not of bandwidth.
fn relay(
    mut from: &TcpStream,
    to: Arc<TcpStream>,
    delay: Duration,
    cut: Option<Cut>,
    count: &AtomicU64,
) {
    let (sender, in_flight) = mpsc::channel::<(Instant, Vec<u8>)>();
    std::thread::spawn(move || {
        _ = to.set_nodelay(true);
        for (due, bytes) in in_flight {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            _ = (&*to).write_all(&bytes);
        }
        _ = to.shutdown(Shutdown::Both);
    });
    let mut buffer = vec![0; 64 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let (total, bytes) = (count.fetch_add(length as u64, Relaxed), &buffer[..length]);
        let end = cut.and_then(|cut| match cut {
            Cut::AtOnce => Some(length.min(5)),
            Cut::AfterBytes(limit) => (total >= limit).then_some(length),
            Cut::AfterText(text) => bytes
                .windows(text.len())
                .any(|part| part == text.as_bytes())
                .then_some(length),
        });
        _ = sender.send((
            Instant::now() + delay,
            bytes[..end.unwrap_or(length)].to_vec(),
        ));
        if end.is_some() {
            break;
        }
    }
}
