//! One request on one connection. The attempt's timeout bounds all of it, however slowly the reply comes.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use http::{Request, Response};
use http_body_util::BodyExt;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use wasmtime_wasi_http::io::TokioIo;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::address::name_may_lead_to;
use crate::{Level, Logs, Origin};

/// The system's certificates, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR`.
static TLS: LazyLock<Result<tokio_rustls::TlsConnector, rustls::Error>> = LazyLock::new(|| {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    #[expect(deprecated, reason = "the post-quantum provider would add CMake to what a build needs")]
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    Ok(Arc::new(config.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
        .into())
});

trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

type Connection = Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>;

/// Gives the response's head, and what must be driven for its body to arrive.
pub(super) async fn exchange(
    origin: &Origin,
    request: Request<WasiBody>,
    options: RequestOptions,
    logs: &Logs,
) -> Result<(Response<WasiBody>, Connection), Error> {
    let socket = within(options.connect_timeout, Error::ConnectionTimeout, open(origin, logs)).await?;
    let (mut sender, connection) =
        hyper::client::conn::http1::Builder::new().max_buf_size(128 << 10).handshake(TokioIo::new(socket)).await?;
    let mut connection: Connection = Box::pin(async move { Ok(connection.await?) });
    let head = async {
        let mut reply = std::pin::pin!(sender.send_request(request));
        tokio::select! {
            biased;
            reply = &mut reply => return Ok(reply?),
            closed = &mut connection => closed?,
        }
        connection = Box::pin(std::future::ready(Ok(())));
        Ok(reply.await?)
    };
    let response = within(options.first_byte_timeout, Error::ConnectionReadTimeout, head).await?;
    Ok((response.map(|body| body.map_err(Error::from).boxed_unsync()), connection))
}

async fn within<T>(
    limit: Option<Duration>,
    late: Error,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    tokio::time::timeout(limit.unwrap_or(Duration::MAX), work).await.unwrap_or(Err(late))
}

async fn open(origin: &Origin, logs: &Logs) -> Result<Box<dyn Socket>, Error> {
    let host = origin.host.trim_matches(['[', ']']);
    // The addresses that were checked are the ones connected to: a second look-up could give others.
    let addresses: Vec<SocketAddr> = match host.parse() {
        Ok(address) => vec![SocketAddr::new(address, origin.port)],
        Err(_) => {
            let found = tokio::net::lookup_host((host, origin.port))
                .await
                .map_err(|error| Error::DnsError { rcode: Some(error.to_string()), info_code: None })?;
            found.filter(|address| name_may_lead_to(host, address.ip())).collect()
        }
    };
    if addresses.is_empty() {
        logs.message(
            Level::Warn,
            &format!("denied a request to {host}, which leads to a loopback, private or link-local address"),
        );
        return Err(Error::DestinationIpProhibited);
    }
    let socket = TcpStream::connect(&addresses[..]).await.map_err(Error::Connect)?;
    socket.set_nodelay(true).map_err(Error::Connect)?;
    if !origin.https {
        return Ok(Box::new(socket));
    }
    let name = ServerName::try_from(host.to_owned()).map_err(|_| Error::HttpRequestUriInvalid)?;
    let secured =
        TLS.as_ref().map_err(|_| Error::ConfigurationError)?.connect(name, socket).await.map_err(|error| {
            logs.message(Level::Warn, &format!("TLS with {host} failed: {error}"));
            match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(_)) => Error::TlsCertificateError,
                _ => Error::Tls(error),
            }
        })?;
    Ok(Box::new(secured))
}
