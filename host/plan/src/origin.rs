//! The origins that an `http` grant or a secret's `hosts` names.

use std::fmt;
use std::str::FromStr;

/// A scheme, a host and a port. `*.example.com` covers every name under `example.com`, but not that name itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub https: bool,
    /// In lower-case ASCII, with brackets around an IPv6 address, and without the `*.`.
    pub host: String,
    pub wildcard: bool,
    pub port: u16,
}

impl Origin {
    /// Whether every request that `other` allows, this allows too.
    pub fn covers(&self, other: &Origin) -> bool {
        let below = other.host.strip_suffix(&self.host).is_some_and(|label| label.len() > 1 && label.ends_with('.'));
        let same = self.host == other.host && self.wildcard == other.wildcard;
        self.https == other.https && self.port == other.port && (same || (self.wildcard && below))
    }
}

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = |why: &str| format!("`{text}` is not an origin like \"https://api.example.com\": {why}");
        let (scheme, rest) = text.split_once("://").ok_or_else(|| wrong("it has no scheme"))?;
        let (wildcard, rest) = rest.strip_prefix("*.").map_or((false, rest), |rest| (true, rest));
        let url = url::Url::parse(&format!("{scheme}://{rest}")).map_err(|why| wrong(&why.to_string()))?;
        let (Some(host), Some(port), "http" | "https") = (url.host_str(), url.port_or_known_default(), url.scheme())
        else {
            return Err(wrong("the scheme must be http or https"));
        };
        if url.path() != "/" || url.query().is_some() || url.fragment().is_some() || rest.contains('@') {
            return Err(wrong("a grant covers a whole origin, so it takes no path, query or user"));
        }
        if host.contains('*') || (wildcard && url.domain().is_none()) {
            return Err(wrong("`*.` may stand only before a domain name"));
        }
        Ok(Self { https: url.scheme() == "https", host: host.to_owned(), wildcard, port })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, usual_port) = if self.https { ("https", 443) } else { ("http", 80) };
        write!(f, "{scheme}://{}{}", if self.wildcard { "*." } else { "" }, self.host)?;
        if self.port == usual_port { Ok(()) } else { write!(f, ":{}", self.port) }
    }
}
