//! Outbound `wasi:http`. Redirects are not followed here, so each hop is a request of its own, with its own grant.

mod address;
mod connect;

use std::sync::Arc;

use http::{HeaderValue, Request, Response, Uri};
use tokio::sync::Semaphore;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use crate::{Host, Level, Logs, Origin};

/// Per attempt. Further requests wait.
const MOST_CONNECTIONS: usize = 32;

type Io = Box<dyn Future<Output = Result<(), Error>> + Send>;

pub(crate) struct Outbound {
    host: Arc<dyn Host>,
    logs: Logs,
    connections: Option<Arc<Semaphore>>,
}

impl Outbound {
    pub fn new(host: Arc<dyn Host>, logs: Logs) -> Self {
        Self { host, logs, connections: None }
    }

    /// Checks the grant, and puts secrets in place of their placeholders.
    fn clear(&self, request: &mut Request<WasiBody>) -> Result<Origin, Error> {
        let origin = origin_of(request.uri()).ok_or(Error::HttpRequestUriInvalid)?;
        let Some(secrets) = self.host.allow_request(&origin) else {
            let scheme = if origin.https { "https" } else { "http" };
            self.logs.message(
                Level::Warn,
                &format!(
                    "denied a request to {scheme}://{}:{}, which `allow.http` does not grant",
                    origin.host, origin.port
                ),
            );
            return Err(Error::HttpRequestDenied);
        };
        let mut target = request.uri().path_and_query().map_or("/", |target| target.as_str()).to_owned();
        for (placeholder, secret) in &secrets {
            target = target.replace(placeholder, &encode_for_url(secret));
            for value in request.headers_mut().values_mut() {
                if let Some(text) = std::str::from_utf8(value.as_bytes()).ok().filter(|text| text.contains(placeholder))
                {
                    let unfit =
                        |_| Error::InternalError(Some("a secret has characters that a header cannot hold".into()));
                    *value = HeaderValue::from_bytes(text.replace(placeholder, secret).as_bytes()).map_err(unfit)?;
                }
            }
        }
        *request.uri_mut() = target.parse().map_err(|_| Error::HttpRequestUriInvalid)?;
        Ok(origin)
    }
}

/// A secret as it goes into a path or a query.
pub fn encode_for_url(secret: &str) -> String {
    url::form_urlencoded::byte_serialize(secret.as_bytes()).collect::<String>().replace('+', "%20")
}

/// Parsed as a grant is, so that the two compare, and then used as it is to connect.
fn origin_of(uri: &Uri) -> Option<Origin> {
    let authority = uri.authority().filter(|authority| !authority.as_str().contains('@'))?;
    let url = url::Url::parse(&format!("{}://{authority}", uri.scheme_str()?)).ok()?;
    Some(Origin {
        https: url.scheme() == "https",
        host: url.host_str()?.to_owned(),
        port: url.port_or_known_default()?,
    })
}

impl WasiHttpHooks for Outbound {
    fn send_request(
        &mut self,
        mut request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Io,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Io), Error>> + Send> {
        let (cleared, logs) = (self.clear(&mut request), self.logs.clone());
        let connections = self.connections.get_or_insert_with(|| Semaphore::new(MOST_CONNECTIONS).into()).clone();
        Box::new(async move {
            let (origin, permit) = (cleared?, connections.acquire_owned().await);
            let (response, connection) =
                connect::exchange(&origin, request, options.unwrap_or_default(), &logs).await?;
            let io = async move {
                let _permit = permit;
                connection.await
            };
            Ok((response, Box::new(io) as Io))
        })
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        64 << 10
    }
}
