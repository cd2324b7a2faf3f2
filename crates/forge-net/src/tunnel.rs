//! Asks a proxy for a tunnel: HTTP's `CONNECT`, SOCKS 4 and 4a, or SOCKS 5 (RFC 1928 and RFC 1929).

use std::io::{self, ErrorKind};
use std::net::IpAddr;

use crate::Limits;
use crate::dial::resolve;
use crate::proxy::{Protocol, Proxy};
use crate::socket::Stream;
use crate::url::{Origin, basic_authentication};

const MAX_HEAD_BYTES: usize = 64 << 10;

fn refused(text: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, text.into())
}

fn read<const N: usize>(stream: &mut dyn Stream) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

pub(crate) fn open(
    stream: &mut dyn Stream,
    proxy: &Proxy,
    server: &Origin,
    limits: &Limits,
) -> io::Result<()> {
    let login = proxy.login.as_deref();
    // `None` leaves the name for the proxy to resolve.
    let address = |resolves: bool| -> io::Result<Option<IpAddr>> {
        if resolves {
            return Ok(server.host.parse().ok());
        }
        Ok(resolve(server, limits)?
            .iter()
            .map(|address| address.ip())
            .min_by_key(IpAddr::is_ipv6))
    };
    match proxy.protocol {
        Protocol::Http => connect(stream, login, server),
        Protocol::Socks4 { resolves } => socks4(stream, login, server, address(resolves)?),
        Protocol::Socks5 { resolves } => socks5(stream, login, server, address(resolves)?),
    }
}

fn connect(stream: &mut dyn Stream, login: Option<&str>, server: &Origin) -> io::Result<()> {
    let mut request = format!("CONNECT {0} HTTP/1.1\r\nHost: {0}\r\n", server.authority());
    if let Some(login) = login {
        request += &format!("Proxy-Authorization: {}\r\n", basic_authentication(login));
    }
    stream.write_all(format!("{request}\r\n").as_bytes())?;
    // Bytes are read one by one, because what follows the head belongs to the server.
    let mut head = Vec::new();
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") && head.len() < MAX_HEAD_BYTES {
        head.extend(read::<1>(stream)?);
    }
    match String::from_utf8_lossy(&head)
        .split_whitespace()
        .nth(1)
        .and_then(|code| code.parse::<u16>().ok())
    {
        Some(200..300) => Ok(()),
        Some(code @ (408 | 429 | 500..)) => {
            Err(io::Error::other(format!("it answered {code} to CONNECT")))
        }
        Some(code) => Err(refused(format!("it answered {code} to CONNECT"))),
        None => Err(refused("it does not speak HTTP")),
    }
}

fn socks4(
    stream: &mut dyn Stream,
    login: Option<&str>,
    server: &Origin,
    address: Option<IpAddr>,
) -> io::Result<()> {
    let user = login
        .and_then(|login| login.split(':').next())
        .unwrap_or_default();
    let (address, name) = match address {
        Some(IpAddr::V4(address)) => (address.octets(), String::new()),
        Some(IpAddr::V6(_)) => return Err(refused("SOCKS 4 cannot reach an IPv6 address")),
        None => ([0, 0, 0, 1], format!("{}\0", server.host)),
    };
    let request = [
        &[4, 1][..],
        &server.port.to_be_bytes(),
        &address,
        user.as_bytes(),
        &[0],
        name.as_bytes(),
    ];
    stream.write_all(&request.concat())?;
    match read::<8>(stream)? {
        [0, 90, ..] => Ok(()),
        [_, code, ..] => Err(io::Error::other(format!(
            "it refused the connection with SOCKS code {code}"
        ))),
    }
}

/// `text` after its length, which must fit a byte.
fn counted(text: &str) -> io::Result<Vec<u8>> {
    let length = u8::try_from(text.len()).map_err(|_| refused("a name is too long for SOCKS"))?;
    Ok([&[length], text.as_bytes()].concat())
}

fn socks5(
    stream: &mut dyn Stream,
    login: Option<&str>,
    server: &Origin,
    address: Option<IpAddr>,
) -> io::Result<()> {
    stream.write_all(if login.is_some() {
        &[5, 2, 0, 2]
    } else {
        &[5, 1, 0]
    })?;
    match (
        read::<2>(stream)?,
        login.and_then(|login| login.split_once(':')),
    ) {
        ([5, 0], _) => {}
        ([5, 2], Some((user, password))) => {
            stream.write_all(&[vec![1], counted(user)?, counted(password)?].concat())?;
            if read::<2>(stream)?[1] != 0 {
                return Err(refused("it refused the login"));
            }
        }
        _ => {
            return Err(refused(
                "it wants another kind of login, or does not speak SOCKS 5",
            ));
        }
    }
    let (kind, address) = match address {
        Some(IpAddr::V4(address)) => (1, address.octets().to_vec()),
        Some(IpAddr::V6(address)) => (4, address.octets().to_vec()),
        None => (3, counted(&server.host)?),
    };
    stream.write_all(&[&[5, 1, 0, kind][..], &address, &server.port.to_be_bytes()].concat())?;
    // The answer ends with the address and the port that the proxy has bound.
    let address_length = match read::<4>(stream)? {
        [5, 0, _, 1] => 4,
        [5, 0, _, 4] => 16,
        [5, 0, _, 3] => usize::from(read::<1>(stream)?[0]),
        [_, code, ..] => {
            return Err(io::Error::other(format!(
                "it refused the connection with SOCKS code {code}"
            )));
        }
    };
    stream.read_exact(&mut vec![0; address_length + 2])
}
