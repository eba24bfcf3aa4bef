use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tokio::net::{TcpListener, TcpSocket};
use wfhost_plan::Size;
use wfhost_server::{Metrics, Server, Settings};

use crate::display;
use crate::exit::Exit;
use crate::service::{Service, Stop, check_folder};
use crate::session::Options;

/// Serve a folder's manifests: an HTTP API, schedules, webhooks and a web page
#[derive(clap::Args)]
#[command(
    after_help = "Calls need the token in WFHOST_TOKEN. Without one, a token is made and printed.\n\nExample:\n  wfhost serve workflows --listen 127.0.0.1:7070"
)]
pub struct Serve {
    /// Its .toml files are served, except those whose names begin with `_` or `.`
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// An address and a port, or a port on loopback
    #[arg(long, default_value = "127.0.0.1:7070", value_name = "ADDRESS", value_parser = address)]
    listen: SocketAddr,
    /// A name by which the server is reached, as through a proxy
    #[arg(long, value_name = "NAME", value_parser = host)]
    allow_host: Vec<String>,
    /// The most runs going at once; near it, a start gets 429. Suspended runs do not count
    #[arg(long, default_value_t = 1000, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    concurrency: u32,
    /// A larger request gets 413
    #[arg(long, default_value = "16MiB", value_name = "SIZE")]
    max_body: Size,
    /// After SIGTERM, how long runs may go on before they are handed back
    #[arg(long, default_value = "20s", value_name = "DURATION", value_parser = wfhost_plan::parse_duration)]
    drain: Duration,
    #[command(flatten)]
    service: Service,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let whole = text.trim_start_matches(':').parse::<u16>().map_or(text.to_owned(), |port| format!("127.0.0.1:{port}"));
    let first = whole.to_socket_addrs().ok().and_then(|all| all.min());
    first.ok_or_else(|| "write an address and a port, as in 127.0.0.1:7070".into())
}

fn host(text: &str) -> Result<String, String> {
    let is_name = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    is_name
        .then(|| text.to_owned())
        .ok_or_else(|| "write a name without a scheme or a port, as in flows.example.com".into())
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Says too whether it was made here.
fn token() -> Result<(String, bool)> {
    let given = std::env::var_os("WFHOST_TOKEN").unwrap_or_default().to_string_lossy().trim().to_owned();
    if !given.chars().all(|c| c.is_ascii_graphic()) {
        bail!("WFHOST_TOKEN must be ASCII without spaces, since it is sent in a header");
    }
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot make a token: {error}"))?;
    Ok(if given.is_empty() { (hex::encode(bytes), true) } else { (given, false) })
}

impl Serve {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let Self { folder, listen, allow_host: hosts, concurrency, max_body, drain, service } = self;
        check_folder(&folder)?;
        let listener = bind(listen).with_context(|| format!("cannot listen on {listen}"))?;
        let (url, (token, is_new)) = (format!("http://{}", listener.local_addr()?), token()?);
        let metrics = Arc::new(Metrics::default());
        let counted = metrics.clone();
        let runtime = service.builder(options)?.subscribe(move |event| counted.hear(event)).build()?;
        let settings = Settings {
            folder,
            policy: options.policy.clone(),
            token: token.clone(),
            hosts,
            concurrency: concurrency as usize,
            max_body: max_body.0.try_into().unwrap_or(usize::MAX),
            drain,
        };
        let server = Server::new(runtime.clone(), metrics, listener, settings).await?;
        let (mut stop, (drain, must_drain)) = (Stop::new()?, tokio::sync::oneshot::channel());
        if !listen.ip().is_loopback() {
            tracing::warn!(
                "other machines can reach the server, and it has no TLS; put a proxy that has in front of it"
            );
        }
        tracing::info!(url, "listening");
        // On standard output, so that the token stays out of the logs.
        if is_new {
            display::print(format_args!("Token: {token}\nOpen {url}/#token={token}"));
        }
        let second_signal = async {
            stop.comes().await;
            drop::<tokio::sync::oneshot::Sender<()>>(drain);
            stop.comes().await;
            runtime.shut_down().await;
        };
        tokio::select!(() = server.serve(async { _ = must_drain.await }) => (), () = second_signal => ());
        tracing::info!("stopped");
        Ok(Exit::Success)
    }
}
