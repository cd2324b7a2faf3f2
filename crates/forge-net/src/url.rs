//! An `http` or `https` address that cannot be printed with its secrets.

use std::fmt;

use base64::Engine;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq_proto::http::{HeaderValue, Uri};

use crate::unescape;

/// The characters that people and servers write in a path, although a request line cannot hold them.
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// A parsed address. Its `Display` shows only the scheme, the host and the port, and it has no `Debug`.
#[derive(Clone)]
pub struct Url {
    pub(crate) origin: Origin,
    /// The path and the query.
    target: String,
    /// `user:password`, decoded.
    login: Option<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Origin {
    pub is_secure: bool,
    /// An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
}

impl Origin {
    /// `host:port`, as `CONNECT` takes it.
    pub(crate) fn authority(&self) -> String {
        if self.host.contains(':') {
            format!("[{}]:{}", self.host, self.port)
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }
}

/// The decoded login, the host and the port of `[login@]host[:port]`.
pub(crate) fn split_authority(authority: &str) -> Option<(Option<String>, String, Option<u16>)> {
    let (login, address) = match authority.rsplit_once('@') {
        Some((login, address)) if login.contains(':') => (Some(unescape(login)), address),
        Some((user, address)) => (Some(unescape(user) + ":"), address),
        None => (None, authority),
    };
    let (host, port) = match address.strip_prefix('[') {
        Some(inside) => inside.split_once(']')?,
        None => address.split_at(address.find(':').unwrap_or(address.len())),
    };
    let port = match port {
        "" | ":" => None,
        _ => Some(port.strip_prefix(':')?.parse().ok()?),
    };
    let is_host = !host.is_empty()
        && host
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-._:".contains(c));
    if !is_host {
        return None;
    }
    Some((login, host.to_ascii_lowercase(), port))
}

pub(crate) fn basic_authentication(login: &str) -> String {
    format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(login))
}

impl Url {
    pub fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split('#').next()?.split_once("://")?;
        let is_secure = match scheme.to_ascii_lowercase().as_str() {
            "http" => false,
            "https" => true,
            _ => return None,
        };
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (login, host, port) = split_authority(authority)?;
        let origin = Origin {
            is_secure,
            host,
            port: port.unwrap_or(if is_secure { 443 } else { 80 }),
        };
        Self {
            origin,
            target: String::new(),
            login,
        }
        .with_target(target)
    }

    /// Another path and query on the same server.
    pub fn with_target(&self, target: &str) -> Option<Self> {
        let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
        let mut segments = Vec::new();
        for segment in path.strip_prefix('/').unwrap_or(path).split('/') {
            match segment {
                "." => {}
                ".." => _ = segments.pop(),
                _ => segments.push(segment),
            }
        }
        let target =
            utf8_percent_encode(&format!("/{}{query}", segments.join("/")), UNSAFE).to_string();
        let url = Self {
            target,
            ..self.clone()
        };
        url.uri().map(|_| url)
    }

    /// Where a redirect to `location` leads. As in curl, the login goes only to the server that it was given for.
    pub fn join(&self, location: &str) -> Option<Self> {
        let location = location.trim().split('#').next()?;
        let path = self.target.split('?').next()?;
        let has_scheme = location
            .split(['/', '?'])
            .next()
            .is_some_and(|first| first.ends_with(':'));
        let mut next = match location.as_bytes() {
            _ if has_scheme => Self::parse(location)?,
            [b'/', b'/', ..] => Self::parse(&format!("{}:{location}", self.scheme()))?,
            [b'/', ..] => self.with_target(location)?,
            [b'?', ..] => self.with_target(&format!("{path}{location}"))?,
            _ => self.with_target(&format!("{}/{location}", path.rsplit_once('/')?.0))?,
        };
        let is_upgrade = next.origin.host == self.origin.host
            && (self.origin.port, next.origin.port) == (80, 443);
        if next.login.is_none()
            && (next.origin == self.origin || (is_upgrade && next.origin.is_secure))
        {
            next.login.clone_from(&self.login);
        }
        Some(next)
    }

    fn scheme(&self) -> &'static str {
        if self.origin.is_secure {
            "https"
        } else {
            "http"
        }
    }

    /// The address to request. It holds the path and the query, and so must not be shown.
    pub(crate) fn uri(&self) -> Option<Uri> {
        format!("{self}{}", self.target).parse().ok()
    }

    pub(crate) fn authorization(&self) -> Option<HeaderValue> {
        HeaderValue::try_from(basic_authentication(self.login.as_ref()?)).ok()
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let authority = self.origin.authority();
        let usual_port = if self.origin.is_secure { ":443" } else { ":80" };
        write!(
            f,
            "{}://{}",
            self.scheme(),
            authority.strip_suffix(usual_port).unwrap_or(&authority)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_server_is_shown() {
        let url = Url::parse("HTTPS://me:p%40ss@[::1]:8/a b?sig=x#top").unwrap();
        assert_eq!(url.to_string(), "https://[::1]:8");
        assert_eq!(url.uri().unwrap(), "https://[::1]:8/a%20b?sig=x");
        assert_eq!(url.authorization().unwrap(), "Basic bWU6cEBzcw==");
        assert!(Url::parse("http://me:pass/word@host/").is_none());
    }

    #[test]
    fn a_redirect_keeps_the_login_only_on_the_same_server() {
        let url = Url::parse("http://me:pw@host/a/b/c?q").unwrap();
        for (location, uri, has_login) in [
            (
                "../d?next=http://x/",
                "http://host/a/d?next=http://x/",
                true,
            ),
            ("/e", "http://host/e", true),
            ("?r", "http://host/a/b/c?r", true),
            ("https://host/f", "https://host/f", true),
            ("//other/g", "http://other/g", false),
            ("http://host:81/h", "http://host:81/h", false),
        ] {
            let next = url.join(location).unwrap();
            assert_eq!(
                (next.uri().unwrap().to_string(), next.login.is_some()),
                (uri.to_owned(), has_login)
            );
        }
        assert!(url.join("file:///etc/hostname").is_none());
    }
}
