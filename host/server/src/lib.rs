//! `wfhost serve`: the HTTP API, the triggers and the web page, over a [`Runtime`].
//!
//! It knows nothing of stores or guests, and keeps nothing that a restart would lose. It is a part of the `wfhost`
//! binary, and its Rust interface changes without notice.

mod api;
mod guard;
mod listen;
mod metrics;
mod page;
mod problem;
mod start;
mod triggers;
mod view;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::routing::{get, post};
pub use metrics::Metrics;
use tokio::net::TcpListener;
use tokio::sync::watch;
use wfhost_runtime::Runtime;
use wfhost_runtime::internal::Catalog;

pub struct Settings {
    /// Where the manifests are.
    pub folder: PathBuf,
    /// A file in it that is no manifest. With a policy, callers may give the inputs that grants are made from.
    pub policy: Option<PathBuf>,
    pub token: String,
    /// The names by which it may be reached, besides `localhost` and addresses.
    pub hosts: Vec<String>,
    /// The most runs going at once.
    pub concurrency: usize,
    pub max_body: usize,
    /// How long runs may go on once it has been told to stop.
    pub drain: Duration,
}

struct App {
    runtime: Runtime,
    settings: Settings,
    address: SocketAddr,
    catalog: Catalog,
    metrics: Arc<Metrics>,
    replays: view::Replays,
    room: guard::Room,
    /// Becomes true when no run goes on here any more, so that no one should wait for one.
    is_drained: watch::Sender<bool>,
}

type Shared = axum::extract::State<Arc<App>>;

pub struct Server {
    app: Arc<App>,
    listener: TcpListener,
}

impl Server {
    /// Loads the manifests. `metrics` must hear the runtime's events.
    pub async fn new(
        runtime: Runtime,
        metrics: Arc<Metrics>,
        listener: TcpListener,
        settings: Settings,
    ) -> std::io::Result<Self> {
        let app = App {
            catalog: Catalog::new(runtime.clone(), &settings.folder, settings.policy.as_deref()),
            address: listener.local_addr()?,
            room: guard::Room::new(settings.max_body),
            runtime,
            settings,
            metrics,
            replays: Default::default(),
            is_drained: Default::default(),
        };
        app.catalog.refresh().await;
        Ok(Self { app: app.into(), listener })
    }

    /// Serves until `stop`, and then drains. The runs that are left can be taken up by the next server.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { app, listener } = self;
        let routes = Router::new()
            .merge(api::routes(&app))
            .merge(page::routes())
            .route("/hooks/{name}", post(triggers::webhook::deliver))
            .route("/metrics", get(metrics::scrape))
            .route("/healthz", get(metrics::health))
            .layer(axum::middleware::from_fn_with_state(app.clone(), guard::every_request))
            .with_state(app.clone());
        let (worker, chores) = (app.runtime.work(app.settings.concurrency), tokio::spawn(chores(app.clone())));
        let connections = listen::accept(listener, routes, stop).await;

        tracing::info!(runs = app.runtime.runs_going(), "draining");
        chores.abort();
        let closed = tokio::spawn(connections.shutdown());
        let _ =
            tokio::time::timeout(app.settings.drain, async { (worker.stop().await, app.runtime.idle().await) }).await;
        app.runtime.shut_down().await;
        app.is_drained.send_replace(true);
        let _ = tokio::time::timeout(Duration::from_secs(2), closed).await;
        // A request that was under way may have started one more.
        app.runtime.shut_down().await;
    }
}

async fn chores(app: Arc<App>) {
    let tidy = async {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            app.replays.drop_idle();
        }
    };
    tokio::join!(tidy, app.catalog.keep_up(), triggers::keep_schedules(&app));
}

impl App {
    fn is_full(&self) -> bool {
        self.runtime.runs_going() >= self.settings.concurrency
    }

    async fn drained(&self) {
        let _ = self.is_drained.subscribe().wait_for(|&is_drained| is_drained).await;
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn now() -> wfhost_runtime::Time {
    wfhost_runtime::Time(0) + std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn sha256(text: &str) -> String {
    hex::encode(<sha2::Sha256 as sha2::Digest>::digest(text))
}
