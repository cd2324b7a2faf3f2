//! Small servers on loopback whose answers a test writes: a web server, and a proxy as curl knows them.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// A running server, which serves until the test's process ends.
pub struct Web {
    pub port: u16,
    requests: Arc<Mutex<Vec<String>>>,
}

fn read_bytes(stream: &mut TcpStream, count: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; count];
    stream.read_exact(&mut bytes).ok().map(|()| bytes)
}

fn read_head(stream: &mut TcpStream) -> Option<String> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.extend(read_bytes(stream, 1)?);
    }
    String::from_utf8(head).ok()
}

/// Sends `first` to `port` on loopback, and then relays in both directions.
fn relay(client: &TcpStream, port: u16, first: &[u8]) -> Option<()> {
    let server = TcpStream::connect(("127.0.0.1", port)).ok()?;
    (&server).write_all(first).ok()?;
    std::thread::scope(|scope| {
        for (mut from, mut to) in [(client, &server), (&server, client)] {
            scope.spawn(move || {
                _ = std::io::copy(&mut from, &mut to);
                _ = to.shutdown(Shutdown::Write);
            });
        }
    });
    Some(())
}

impl Web {
    fn listen(
        serve: impl Fn(TcpStream, &Mutex<Vec<String>>) -> Option<()> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let web = Self {
            port: listener.local_addr().unwrap().port(),
            requests: Arc::default(),
        };
        let shared = Arc::new((serve, web.requests.clone()));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = shared.clone();
                std::thread::spawn(move || shared.0(stream, &shared.1));
            }
        });
        web
    }

    /// `answer` gets the number of earlier requests and the head of this one, and gives the bytes to send. The
    /// connection is then closed, unless those end in `...`, which stands for a server that stalls.
    pub fn start(answer: impl Fn(usize, &str) -> Vec<u8> + Send + Sync + 'static) -> Self {
        Self::listen(move |mut stream, requests| {
            let head = read_head(&mut stream)?;
            let earlier = {
                let mut requests = requests.lock().unwrap();
                requests.push(head.clone());
                requests.len() - 1
            };
            let bytes = answer(earlier, &head);
            stream
                .write_all(bytes.strip_suffix(b"...").unwrap_or(&bytes))
                .ok()?;
            if bytes.ends_with(b"...") {
                _ = std::io::copy(&mut stream, &mut std::io::sink());
            }
            Some(())
        })
    }

    /// An answer with `status`, which may be followed by header lines.
    pub fn answer(status: &str, body: &[u8]) -> Vec<u8> {
        let head = format!(
            "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        [head.as_bytes(), body].concat()
    }

    /// An HTTP and SOCKS 5 proxy to which every host is this machine. It records a connection's first request.
    pub fn proxy() -> Self {
        Self::listen(|mut stream, requests| {
            let mut first = [0];
            stream.peek(&mut first).ok()?;
            if first == [5] {
                let methods = read_bytes(&mut stream, 2)?[1];
                read_bytes(&mut stream, methods.into())?;
                stream.write_all(&[5, 0]).ok()?;
                let length = read_bytes(&mut stream, 5)?[4];
                let host = String::from_utf8(read_bytes(&mut stream, length.into())?).ok()?;
                let port = u16::from_be_bytes(read_bytes(&mut stream, 2)?.try_into().ok()?);
                requests.lock().unwrap().push(format!("SOCKS {host}"));
                stream.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).ok()?;
                return relay(&stream, port, b"");
            }
            let head = read_head(&mut stream)?;
            requests.lock().unwrap().push(head.clone());
            let authority = head
                .split(' ')
                .nth(1)?
                .trim_start_matches("http://")
                .split('/')
                .next()?;
            let port = authority.rsplit(':').next()?.parse().ok()?;
            if head.starts_with("CONNECT") {
                stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;
                return relay(&stream, port, b"");
            }
            relay(&stream, port, head.as_bytes())
        })
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}
