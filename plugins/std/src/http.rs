//! One HTTP request, with its redirects.

use std::collections::BTreeMap;
use std::time::Duration;

use url::Url;
use wasip2::http::outgoing_handler;
use wasip2::http::types::{ErrorCode, Fields, Method, OutgoingBody, OutgoingRequest, Scheme};
use wasip2::io::streams::StreamError;
use wfhost_sdk::{Error, Result, Value, activity, json, serde_json};

use crate::{invalid, text};

const MOST_REDIRECTS: usize = 10;
const USUAL_MAX_BYTES: usize = 10 << 20;

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Request {
    url: String,
    /// GET, or POST if there is a body.
    method: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, Value>,
    #[serde(default)]
    query: BTreeMap<String, Value>,
    /// A string is sent as it is, and anything else as JSON.
    body: Option<Value>,
    /// Sent as JSON, even if it is a string.
    json: Option<Value>,
    /// The largest reply to take: 10MiB.
    max_bytes: Option<usize>,
}

#[derive(serde::Serialize, schemars::JsonSchema)]
pub struct Response {
    status: u16,
    headers: BTreeMap<String, String>,
    /// Parsed, if the reply says that it is JSON; otherwise text.
    body: Value,
}

struct Hop {
    url: Url,
    method: String,
    headers: BTreeMap<String, String>,
    body: Option<String>,
}

/// Makes an HTTP request. A status from 400 fails with kind `http`, and may be retried if it is 408, 429 or 5xx.
#[activity]
pub fn http(#[input] request: Request) -> Result<Response> {
    let max_bytes = request.max_bytes.unwrap_or(USUAL_MAX_BYTES);
    let mut hop = Hop::first(request)?;
    for _ in 0..=MOST_REDIRECTS {
        let (status, headers, body) = hop.send(max_bytes)?;
        match (status, headers.get("location")) {
            (301..=303 | 307 | 308, Some(location)) => hop.redirect(status, location)?,
            _ => return conclude(&hop, status, headers, body),
        }
    }
    Err(Error::new("http", format!("there were more than {MOST_REDIRECTS} redirects")))
}

impl Hop {
    fn first(request: Request) -> Result<Self> {
        let mut url = Url::parse(&request.url).map_err(|error| invalid(format!("`url` is not a URL: {error}")))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(invalid("`url` cannot hold a user or a password; send an `authorization` header"));
        }
        for (name, value) in &request.query {
            url.query_pairs_mut().append_pair(name, &text(value));
        }
        let mut headers: BTreeMap<_, _> =
            request.headers.iter().map(|(name, value)| (name.to_lowercase(), text(value))).collect();
        let (body, kind) = match (request.body, request.json) {
            (Some(_), Some(_)) => return Err(invalid("give only one of `body` and `json`")),
            (Some(Value::String(body)), _) => (Some(body), "text/plain; charset=utf-8"),
            (body, json) => (body.or(json).map(|json| json.to_string()), "application/json"),
        };
        if let Some(body) = &body {
            headers.entry("content-type".into()).or_insert(kind.into());
            headers.insert("content-length".into(), body.len().to_string());
        }
        headers.entry("user-agent".into()).or_insert("wfhost".into());
        let method =
            request.method.map_or(if body.is_some() { "POST" } else { "GET" }.into(), |method| method.to_uppercase());
        Ok(Self { url, method, headers, body })
    }

    fn redirect(&mut self, status: u16, location: &str) -> Result {
        let next = self
            .url
            .join(location)
            .map_err(|error| Error::new("http", format!("a redirect leads to no URL: {error}")))?;
        if next.origin() != self.url.origin() {
            self.headers.retain(|name, _| !matches!(name.as_str(), "authorization" | "cookie"));
        }
        if (status == 303 && self.method != "HEAD") || (status < 303 && self.method == "POST") {
            (self.method, self.body) = ("GET".into(), None);
            self.headers.retain(|name, _| !name.starts_with("content-"));
        }
        self.url = next;
        Ok(())
    }

    fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    fn request(&self) -> Result<OutgoingRequest> {
        let fields = Fields::new();
        for (name, value) in &self.headers {
            fields
                .append(name, value.as_bytes())
                .map_err(|why| invalid(format!("the header `{name}` cannot be sent: {why}")))?;
        }
        let scheme = match self.url.scheme() {
            "http" => Scheme::Http,
            "https" => Scheme::Https,
            other => return Err(invalid(format!("the scheme must be http or https, not {other}"))),
        };
        let request = OutgoingRequest::new(fields);
        request
            .set_method(&Method::Other(self.method.clone()))
            .map_err(|()| invalid("`method` is not an HTTP method"))?;
        (request.set_scheme(Some(&scheme)))
            .and(request.set_authority(Some(&self.url[url::Position::BeforeHost..url::Position::AfterPort])))
            .and(request.set_path_with_query(Some(&self.url[url::Position::BeforePath..url::Position::AfterQuery])))
            .map_err(|()| invalid("`url` cannot be requested"))?;
        Ok(request)
    }

    fn send(&self, max_bytes: usize) -> Result<(u16, BTreeMap<String, String>, Vec<u8>)> {
        const ONCE: &str = "this is asked for only once";
        let request = self.request()?;
        let outgoing = request.body().expect(ONCE);
        let pending = outgoing_handler::handle(request, None).map_err(|code| self.failure(code))?;
        // A server may answer before it has read the body, and then its answer says more than a failed write would.
        let stream = outgoing.write().expect(ONCE);
        let _ = self
            .body
            .as_deref()
            .unwrap_or_default()
            .as_bytes()
            .chunks(4096)
            .try_for_each(|chunk| stream.blocking_write_and_flush(chunk));
        drop(stream);
        let _ = OutgoingBody::finish(outgoing, None);
        pending.subscribe().block();
        let response = pending.get().and_then(Result::ok).expect(ONCE).map_err(|code| self.failure(code))?;

        let mut headers: BTreeMap<String, String> = BTreeMap::new();
        for (name, value) in response.headers().entries() {
            let value = String::from_utf8_lossy(&value);
            headers
                .entry(name.to_lowercase())
                .and_modify(|known| *known = format!("{known}, {value}"))
                .or_insert(value.into());
        }
        let incoming = response.consume().expect(ONCE);
        let (stream, mut body) = (incoming.stream().expect(ONCE), Vec::new());
        while body.len() <= max_bytes {
            match stream.blocking_read(64 << 10) {
                Ok(chunk) => body.extend(chunk),
                Err(StreamError::Closed) => return Ok((response.status(), headers, body)),
                Err(StreamError::LastOperationFailed(_)) => return Err(self.failure(ErrorCode::HttpResponseIncomplete)),
            }
        }
        Err(Error::new(
            "limit",
            format!("the reply from {} is larger than `max-bytes`, which is {max_bytes}", self.origin()),
        ))
    }

    fn failure(&self, code: ErrorCode) -> Error {
        let origin = self.origin();
        match code {
            ErrorCode::HttpRequestDenied => {
                Error::new("denied", format!("{origin} is not granted; add it to `allow.http`"))
            }
            ErrorCode::DestinationIpProhibited => {
                Error::new("denied", format!("{origin} leads to a loopback, private or link-local address"))
            }
            ErrorCode::TlsCertificateError => {
                Error::new("network", format!("the certificate of {origin} is not trusted"))
            }
            other => Error::new(
                "network",
                format!("the request to {origin} failed: {}", other.to_string().trim_start_matches("ErrorCode::")),
            )
            .retryable(),
        }
    }
}

fn conclude(hop: &Hop, status: u16, headers: BTreeMap<String, String>, body: Vec<u8>) -> Result<Response> {
    let kind =
        headers.get("content-type").and_then(|kind| kind.split(';').next()).unwrap_or_default().trim().to_lowercase();
    let parsed = (kind.ends_with("/json") || kind.ends_with("+json"))
        .then(|| serde_json::from_slice::<Value>(&body).ok())
        .flatten();
    if status < 400 {
        let as_text = || {
            String::from_utf8(body)
                .map(Value::String)
                .map_err(|_| Error::new("not-text", format!("the reply from {} is not UTF-8", hop.origin())))
        };
        return Ok(Response { status, body: parsed.map_or_else(as_text, Ok)?, headers });
    }
    let shown = parsed
        .filter(|_| body.len() <= 16 << 10)
        .unwrap_or_else(|| String::from_utf8_lossy(&body[..body.len().min(16 << 10)]).into());
    let delay = headers.get("retry-after").and_then(|value| retry_after(value, jiff::Timestamp::now()));
    let error = Error::new("http", format!("{} {}{} answered {status}", hop.method, hop.origin(), hop.url.path()));
    let error = error.details(json!({ "status": status, "headers": headers, "body": shown }));
    Err(match (status, delay) {
        (408 | 429 | 500.., Some(delay)) => error.retry_after(delay),
        (408 | 429 | 500.., None) => error.retryable(),
        _ => error,
    })
}

/// Seconds, or a date.
fn retry_after(value: &str, now: jiff::Timestamp) -> Option<Duration> {
    let date = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value).ok();
    value
        .trim()
        .parse()
        .ok()
        .map(Duration::from_secs)
        .or_else(|| Some(date()?.duration_since(now).try_into().unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let after = |value| retry_after(value, "2030-01-01T00:00:00Z".parse().unwrap()).map(|delay| delay.as_secs());
        assert_eq!(
            ["7", "Tue, 01 Jan 2030 00:02:00 GMT", "Mon, 31 Dec 2029 00:00:00 GMT", "soon"].map(after),
            [Some(7), Some(120), Some(0), None]
        );
    }
}
