//! Opens a connection to a server, directly or through a proxy.

use std::io::{self, ErrorKind};
use std::net::TcpStream;

use crate::dial::dial;
use crate::proxy::Proxy;
use crate::socket::{Socket, Stream};
use crate::url::Origin;
use crate::{Limits, Tls, Url, tunnel};

/// Says that `error` is the proxy's, and not the server's.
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
    let (mut stream, socket) = match proxy {
        Some(proxy) => through(proxy).map_err(|error| blame(proxy, &error))?,
        None => {
            let socket = dial(server, limits)?;
            (Box::new(socket.clone()) as Box<dyn Stream>, socket)
        }
    };
    if server.is_secure {
        stream = tls.wrap(stream, &server.host)?;
    }
    Ok((stream, socket))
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
