//! Sets up a [`Runtime`].

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use etcetera::BaseStrategy;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wfhost_store::{MemoryStore, Store};

use crate::call::native::Natives;
use crate::{Error, Event, Failure, Hooks, Policy, Result, Runtime, Shared, Step, drive};

type Subscriber = Box<dyn Fn(Event<'_>) + Send + Sync>;

#[derive(Default)]
pub(crate) struct Settings {
    pub cache: Option<PathBuf>,
    pub max_memory: Option<u64>,
    pub allow_exec: bool,
    pub policy: Option<Policy>,
    /// `None` stays with a run to its end.
    pub linger: Option<Duration>,
    pub may_block: bool,
    pub has_own_threads: bool,
    pub natives: Natives,
    pub hooks: Vec<Box<dyn Hooks>>,
    subscribers: Vec<Subscriber>,
}

impl Settings {
    pub fn tell(&self, event: Event<'_>) {
        self.subscribers.iter().for_each(|subscriber| subscriber(event));
    }
}

/// By default, runs are kept in memory and compiled code in the user's cache folder.
#[must_use]
pub struct Builder {
    settings: Settings,
    store: Option<Arc<dyn Store>>,
    problem: Option<String>,
}

impl Runtime {
    pub fn builder() -> Builder {
        let of_user = || etcetera::choose_base_strategy().ok().map(|folders| folders.cache_dir().join("wfhost"));
        let cache =
            std::env::var_os("WFHOST_CACHE").filter(|folder| !folder.is_empty()).map(PathBuf::from).or_else(of_user);
        Builder { settings: Settings { cache, ..Settings::default() }, store: None, problem: None }
    }
}

impl Builder {
    pub fn store(mut self, store: impl Store + 'static) -> Self {
        self.store = Some(Arc::new(store));
        self
    }

    /// Where compiled plugins are kept. Only the user may be able to write there, or it is not used.
    pub fn cache_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.cache = Some(folder.into());
        self
    }

    /// For all guests together, in bytes. By default, half of the machine's or the container's memory.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.settings.max_memory = Some(bytes);
        self
    }

    /// Lets manifests use `std/exec`, which runs programs outside the sandbox.
    pub fn allow_exec(mut self, allow: bool) -> Self {
        self.settings.allow_exec = allow;
        self
    }

    /// A ceiling on what manifests may ask for.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.settings.policy = Some(policy);
        self
    }

    /// Lets go of a run, as `suspended`, when nothing runs in it and no timer is due this soon.
    /// By default, the runtime stays with a run until it ends.
    pub fn suspend_after(mut self, linger: Duration) -> Self {
        self.settings.linger = Some(linger);
        self
    }

    /// Says that the caller's thread has nothing else to do, so a lone run may write to the store on it.
    #[doc(hidden)]
    pub fn may_block(mut self) -> Self {
        self.settings.may_block = true;
        self
    }

    /// Says that the caller's runtime has a thread for each core and no other work, so short attempts may run on it.
    #[doc(hidden)]
    pub fn on_own_threads(mut self) -> Self {
        self.settings.has_own_threads = true;
        self
    }

    /// Makes an async function an activity, under a name such as `"shop/charge"`.
    ///
    /// It runs outside the sandbox, so it counts as having effects. A panic in it is a `trap`, and on a timeout or a
    /// cancel its future is dropped.
    pub fn activity<Input, Output, Work>(
        mut self,
        name: &str,
        run: impl Fn(Input, Step) -> Work + Send + Sync + 'static,
    ) -> Self
    where
        Input: DeserializeOwned,
        Output: Serialize,
        Work: Future<Output = Result<Output, Failure>> + Send + 'static,
    {
        self.problem = self.problem.or(self.settings.natives.add(name, run).err());
        self
    }

    /// Adds hooks. Their `before`s run in the order added, and their `after`s in reverse.
    pub fn hooks(mut self, hooks: impl Hooks + 'static) -> Self {
        self.settings.hooks.push(Box::new(hooks));
        self
    }

    /// Calls `subscriber` with each event of each run. The run waits for it, so it should be quick.
    pub fn subscribe(mut self, subscriber: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.settings.subscribers.push(Box::new(subscriber));
        self
    }

    pub fn build(self) -> Result<Runtime> {
        if let Some(problem) = self.problem {
            return Err(Error::Invalid(problem));
        }
        let store = self.store.unwrap_or_else(|| Arc::new(MemoryStore::default()));
        let going = tokio::sync::watch::Sender::default();
        Ok(Runtime(Arc::new(Shared {
            settings: self.settings,
            writer: drive::Writer::start(store.clone(), going.subscribe())?,
            store,
            guests: Default::default(),
            plugins: Default::default(),
            guards: Default::default(),
            live: Default::default(),
            going,
            restored: Default::default(),
            stopping: Default::default(),
            news: Default::default(),
            awaited: Default::default(),
            is_worker: Default::default(),
        })))
    }
}
