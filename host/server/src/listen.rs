//! Accepts connections.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

const MOST_CONNECTIONS: usize = 16_384;
/// Also how long a connection may be idle. Proxies usually give up on theirs after a minute, and must be first.
const HEAD_TIMEOUT: Duration = Duration::from_secs(75);

/// Gives the connections that are open when `stop` comes.
pub(crate) async fn accept(listener: TcpListener, routes: Router, stop: impl Future<Output = ()>) -> GracefulShutdown {
    let (connections, places) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MOST_CONNECTIONS)));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(64 << 10);
    let accept = async {
        while let Ok(place) = places.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((socket, _)) => {
                    let _ = socket.set_nodelay(true);
                    let service = TowerToHyperService::new(routes.clone());
                    let connection = connections.watch(http.serve_connection(TokioIo::new(socket), service));
                    tokio::spawn(async move { (connection.await, place) });
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    };
    tokio::select!(() = accept => (), () = stop => ());
    connections
}
