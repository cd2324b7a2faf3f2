//! Parses and validates a server's URL and the headers to send it. No message here repeats what the user wrote.

use std::path::PathBuf;

use base64::Engine;
use forge_base::Problem;
use forge_net::http::header::AUTHORIZATION;
use forge_net::http::{HeaderMap, HeaderName, HeaderValue, Uri};
use forge_net::{Secrets, Url, unescape};

use crate::ServerSettings;

#[derive(Clone)]
pub(crate) enum Address {
    Folder(PathBuf),
    Http(Server),
    Grpc(Server),
}

#[derive(Clone)]
pub(crate) struct Server {
    /// The scheme, host and port, which is all that is ever shown.
    pub name: String,
    /// `name`, with `http` or `https` as its scheme.
    pub origin: Uri,
    /// `origin` as a URL to connect to.
    pub url: Url,
    /// With no slash at its end.
    pub path: String,
    /// Empty, or with its `?`.
    pub query: String,
    pub headers: HeaderMap,
    /// The secrets to redact from anything that the server says.
    pub secrets: Secrets,
}

impl Address {
    /// `what` names the setting in messages.
    pub(crate) fn parse(
        text: &str,
        what: &str,
        settings: &ServerSettings,
    ) -> Result<Self, Problem> {
        let wrong = |why: &str| {
            Problem::new(format!("the address of {what} {why}"))
                .hint("write it like `grpc://host:port`, `grpcs://host`, `https://host/path` or `/a/folder`")
        };
        let Some((scheme, rest)) = text.split_once("://") else {
            return Ok(Self::Folder(text.into()));
        };
        let scheme = scheme.to_ascii_lowercase();
        let plain = match scheme.as_str() {
            "file" if rest.starts_with('/') => return Ok(Self::Folder(unescape(rest).into())),
            "file" => return Err(wrong("must have an absolute path after `file://`")),
            "http" | "grpc" => "http",
            "https" | "grpcs" => "https",
            _ => return Err(wrong("has a scheme that forge does not know")),
        };
        let (authority, tail) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (login, host) = authority
            .rsplit_once('@')
            .map_or((None, authority), |(a, b)| (Some(a), b));
        let (path, query) = tail.split_at(tail.find('?').unwrap_or(tail.len()));
        // A password with a bare `/` in it would otherwise pass for a port, and be shown.
        let is_sound = |uri: &Uri| {
            uri.host()
                .is_some_and(|name| !name.is_empty() && (name == host || uri.port().is_some()))
                && !path.contains('@')
                && !rest.contains('#')
                && format!("{plain}://{host}{tail}").parse::<Uri>().is_ok()
        };
        let origin = format!("{plain}://{host}").parse().ok().filter(is_sound);
        let origin = origin.ok_or_else(|| wrong("is not a valid URL"))?;

        let (headers, mut secrets) = headers(login.map(unescape), settings)?;
        secrets.add_address(text);
        let url =
            Url::parse(&format!("{plain}://{host}")).ok_or_else(|| wrong("is not a valid URL"))?;
        let (name, path) = (
            format!("{scheme}://{host}"),
            path.trim_end_matches('/').to_owned(),
        );
        let server = Server {
            name,
            origin,
            url,
            path,
            query: query.into(),
            headers,
            secrets,
        };
        if !scheme.starts_with("grpc") {
            return Ok(Self::Http(server));
        }
        if !query.is_empty() {
            return Err(wrong("cannot have a query, since it is a gRPC one"));
        }
        Ok(Self::Grpc(server))
    }

    pub(crate) fn name(&self) -> String {
        match self {
            Self::Folder(path) => path.display().to_string(),
            Self::Http(server) | Self::Grpc(server) => server.name.clone(),
        }
    }

    pub(crate) fn secrets(&self) -> Secrets {
        match self {
            Self::Folder(_) => Secrets::default(),
            Self::Http(server) | Self::Grpc(server) => server.secrets.clone(),
        }
    }
}

impl Server {
    pub(crate) fn is_secure(&self) -> bool {
        self.origin.scheme_str() == Some("https")
    }

    pub(crate) fn host(&self) -> &str {
        self.origin
            .host()
            .unwrap_or_default()
            .trim_matches(['[', ']'])
    }
}

/// A login in the URL wins over an `authorization` header, and that over the token.
fn headers(
    login: Option<String>,
    settings: &ServerSettings,
) -> Result<(HeaderMap, Secrets), Problem> {
    let (mut headers, mut secrets) = (HeaderMap::new(), forge_net::proxy_secrets());
    let mut given = Vec::new();
    if let Some(token) = &settings.token {
        given.push((
            AUTHORIZATION.to_string(),
            format!("Bearer {}", token.trim()),
        ));
    }
    given.extend(settings.headers.iter().cloned());
    if let Some(mut login) = login {
        if !login.contains(':') {
            login.push(':');
        }
        let encoded = base64::prelude::BASE64_STANDARD.encode(login);
        given.push((AUTHORIZATION.to_string(), format!("Basic {encoded}")));
    }
    for (name, value) in given {
        let name = HeaderName::try_from(name.trim()).map_err(|_| {
            Problem::new("a header for the remote server has a name that HTTP does not allow")
        })?;
        let mut checked = match HeaderValue::try_from(value.trim()) {
            Ok(checked) if value.is_ascii() => checked,
            _ => {
                let cause = format!(
                    "the value of the header `{name}` must be printable ASCII, on one line"
                );
                return Err(Problem::new(cause));
            }
        };
        checked.set_sensitive(true);
        headers.insert(name, checked);
        secrets.add(&value);
        secrets.add(value.split_whitespace().last().unwrap_or_default());
    }
    Ok((headers, secrets))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Address, Problem> {
        let (cache, exec, read_only, jobs, instance, platform, token, headers, ca, timeout) =
            Default::default();
        let settings = ServerSettings {
            cache,
            exec,
            read_only,
            jobs,
            instance,
            platform,
            token,
            headers,
            ca,
            timeout,
        };
        Address::parse(text, "the cache", &settings)
    }

    #[test]
    fn a_login_becomes_a_header_and_leaves_the_name() {
        let Ok(Address::Http(server)) = parse("https://me:p%40ss@[::1]:8/a/b/?sig=xyzw") else {
            panic!()
        };
        assert_eq!(
            [&server.name, &server.path, &server.query],
            ["https://[::1]:8", "/a/b", "?sig=xyzw"]
        );
        assert_eq!(server.headers["authorization"], "Basic bWU6cEBzcw==");
        assert_eq!(
            server.secrets.redact("p@ss xyzw bWU6cEBzcw=="),
            "*** *** ***"
        );
    }

    #[test]
    fn a_wrong_address_is_not_repeated() {
        for text in [
            "hunter2://x",
            "http://me:hunter2/x@host",
            "http://h:hunter2",
            "grpc://h?hunter2",
            "http://",
        ] {
            let Err(problem) = parse(text) else {
                panic!("{text} was accepted")
            };
            assert!(!problem.cause.contains("hunter2"));
        }
    }
}
