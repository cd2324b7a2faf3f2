//! Chooses a proxy from the environment, by curl's rules.

use std::io;
use std::net::IpAddr;

use crate::Secrets;
use crate::url::{Origin, split_authority};

/// curl never reads `HTTP_PROXY`, because a CGI program gets that variable from a request's header.
const FOR_HTTP: [&str; 3] = ["http_proxy", "all_proxy", "ALL_PROXY"];
const FOR_HTTPS: [&str; 4] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];
const EXEMPTIONS: [&str; 2] = ["no_proxy", "NO_PROXY"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Protocol {
    Http,
    Socks4 { resolves: bool },
    Socks5 { resolves: bool },
}

pub(crate) struct Proxy {
    /// The variable that named it, which is how messages call it.
    pub variable: &'static str,
    pub protocol: Protocol,
    pub origin: Origin,
    /// `user:password`, decoded.
    pub login: Option<String>,
}

fn environment(name: &str) -> Option<String> {
    std::env::var_os(name).map(|value| value.to_string_lossy().into_owned())
}

/// The logins in the proxy variables, for cleaning what a program that reads them says.
pub fn proxy_secrets() -> Secrets {
    let mut secrets = Secrets::default();
    for value in FOR_HTTP
        .iter()
        .chain(&FOR_HTTPS)
        .filter_map(|name| environment(name))
    {
        secrets.add_address(&if value.contains("://") {
            value
        } else {
            format!("http://{value}")
        });
    }
    secrets
}

impl Proxy {
    pub(crate) fn for_server(server: &Origin) -> io::Result<Option<Self>> {
        let proxy = Self::choose(server, &environment)?;
        if let Some(proxy) = &proxy {
            log::debug!("going through the proxy that {} names", proxy.variable);
        }
        Ok(proxy)
    }

    fn choose(
        server: &Origin,
        variable: &dyn Fn(&str) -> Option<String>,
    ) -> io::Result<Option<Self>> {
        let first = |names: &[&'static str]| {
            names
                .iter()
                .find_map(|&name| Some((name, variable(name).filter(|value| !value.is_empty())?)))
        };
        if first(&EXEMPTIONS).is_some_and(|(_, list)| is_exempt(&server.host, &list)) {
            return Ok(None);
        }
        let names: &[&str] = if server.is_secure {
            &FOR_HTTPS
        } else {
            &FOR_HTTP
        };
        let Some((name, value)) = first(names) else {
            return Ok(None);
        };
        match Self::parse(name, value.trim()) {
            Some(proxy) => Ok(Some(proxy)),
            None => Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                format!("the variable {name} is not the address of an HTTP or SOCKS proxy"),
            )),
        }
    }

    fn parse(variable: &'static str, text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        let scheme = scheme.to_ascii_lowercase();
        let protocol = match scheme.as_str() {
            "http" | "https" => Protocol::Http,
            "socks" | "socks4" => Protocol::Socks4 { resolves: false },
            "socks4a" => Protocol::Socks4 { resolves: true },
            "socks5" => Protocol::Socks5 { resolves: false },
            "socks5h" => Protocol::Socks5 { resolves: true },
            _ => return None,
        };
        let (login, host, port) = split_authority(rest.split(['/', '?', '#']).next()?)?;
        let is_secure = scheme == "https";
        let origin = Origin {
            is_secure,
            host,
            port: port.unwrap_or(if is_secure { 443 } else { 1080 }),
        };
        Some(Self {
            variable,
            protocol,
            origin,
            login,
        })
    }

    /// Whether requests for `server` are handed to the proxy, and not sent through a tunnel.
    pub(crate) fn forwards(&self, server: &Origin) -> bool {
        self.protocol == Protocol::Http && !server.is_secure
    }
}

/// A name stands for itself and its subdomains, and an address may have a prefix length. There are no
/// ports and no wildcards, except for a list that is just `*`.
fn is_exempt(host: &str, list: &str) -> bool {
    if list == "*" {
        return true;
    }
    let mut entries = list
        .split([',', ' ', '\t'])
        .filter(|entry| !entry.is_empty());
    if let Ok(address) = host.parse() {
        return entries.any(|entry| is_in_network(address, entry).unwrap_or(false));
    }
    let host = host.strip_suffix('.').unwrap_or(host);
    entries.any(|entry| {
        let domain = entry.strip_suffix('.').unwrap_or(entry);
        let domain = domain
            .strip_prefix('.')
            .unwrap_or(domain)
            .to_ascii_lowercase();
        host.strip_suffix(&domain)
            .is_some_and(|before| before.is_empty() || before.ends_with('.'))
    })
}

fn is_in_network(address: IpAddr, network: &str) -> Option<bool> {
    let (base, length) = network.split_once('/').unwrap_or((network, "0"));
    let (difference, width) = match (address, base.parse().ok()?) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (u128::from(a.to_bits() ^ b.to_bits()), 32_u32),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits(), 128),
        _ => return None,
    };
    // To curl, a length of zero is the same as none.
    let free_bits = match length.parse().ok()? {
        0 => 0,
        length => width.checked_sub(length)?,
    };
    Some(difference >> free_bits == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(url: &str, variables: &[(&str, &str)]) -> Option<String> {
        let variable = |name: &str| {
            variables
                .iter()
                .find(|(set, _)| *set == name)
                .map(|it| it.1.to_owned())
        };
        let proxy = Proxy::choose(&crate::Url::parse(url).unwrap().origin, &variable).unwrap()?;
        Some(proxy.origin.authority())
    }

    #[test]
    fn the_scheme_chooses_the_variable_and_lower_case_wins() {
        let all = [
            ("ALL_PROXY", "all:1"),
            ("HTTP_PROXY", "never:2"),
            ("HTTPS_PROXY", "http://u:p@upper:3/"),
        ];
        assert_eq!(chosen("http://a", &all).unwrap(), "all:1");
        assert_eq!(chosen("https://a", &all).unwrap(), "upper:3");
        assert_eq!(
            chosen("https://a", &[all[2], ("https_proxy", "lower")]).unwrap(),
            "lower:1080"
        );
        assert_eq!(
            chosen("https://a", &[all[2], ("https_proxy", "")]).unwrap(),
            "upper:3"
        );
        assert_eq!(chosen("http://a", &all[1..]), None);
        assert_eq!(chosen("http://localhost", &all).unwrap(), "all:1");
        assert_eq!(chosen("http://a", &[all[0], ("NO_PROXY", "a")]), None);
        assert!(chosen("http://a", &[all[0], ("NO_PROXY", "a"), ("no_proxy", "b")]).is_some());
    }

    #[test]
    fn exemptions_match_as_in_curl() {
        for (host, list, expected) in [
            ("a.example.com", "example.com", true),
            ("example.com", "x, .Example.com.", true),
            ("notexample.com", "example.com", false),
            ("a.example.com", "*.example.com", false),
            ("example.com", "example.com:80", false),
            ("anything", "*", true),
            ("anything", "x,*", false),
            ("10.1.2.3", "10.0.0.0/8", true),
            ("10.1.2.3", "10.0.0.0/16,1.2.3", false),
            ("127.0.0.1", "localhost", false),
            ("::1", "0::1", true),
            ("fd00::5", "fd00::/8", true),
        ] {
            assert_eq!(is_exempt(host, list), expected, "{host} in {list}");
        }
    }
}
