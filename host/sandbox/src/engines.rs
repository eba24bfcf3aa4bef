//! Wasmtime's engines: one with a pool of instance slots, and one for what does not fit the pool.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use wasmtime::{Config, Enabled, Engine, InstanceAllocationStrategy, PoolingAllocationConfig};

/// How many guests can be alive at once. Further attempts wait.
const SLOTS: u32 = 512;
const TABLES_PER_SLOT: u32 = 4;
const TICK: Duration = Duration::from_millis(5);

pub(crate) struct Engines {
    /// Absent where its address space is refused.
    pub pooled: Option<Engine>,
    pub on_demand: Engine,
    slots: Semaphore,
    running: Arc<AtomicUsize>,
    ticker: OnceLock<Option<std::thread::Thread>>,
}

/// Room for one guest.
pub(crate) struct Slot<'a> {
    _permit: Option<SemaphorePermit<'a>>,
    running: &'a AtomicUsize,
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        self.running.fetch_sub(1, SeqCst);
    }
}

impl Engines {
    pub fn new() -> wasmtime::Result<Self> {
        let mut config = Config::new();
        config.consume_fuel(true).epoch_interruption(true).wasm_memory64(false);
        config.wasm_component_model_map(true).wasm_component_model_fixed_length_lists(true);
        config
            .max_wasm_stack(1 << 20)
            .async_stack_size(3 << 20)
            .wasm_backtrace_details(wasmtime::WasmBacktraceDetails::Disable);
        let is_cramped = rustix::process::getrlimit(rustix::process::Resource::As).current.is_some();
        if is_cramped {
            // Bounds checks in the code, in place of four gigabytes of guard pages for each memory.
            config.memory_reservation(0).memory_reservation_for_growth(16 << 20).memory_guard_size(64 << 10);
        }
        let on_demand = Engine::new(&config)?;
        let pooled = Engine::new(config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool()))).ok();
        Ok(Self {
            pooled,
            on_demand,
            slots: Semaphore::new(SLOTS as usize),
            running: Arc::default(),
            ticker: OnceLock::new(),
        })
    }

    /// The same for engines that can load each other's code.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = std::hash::DefaultHasher::new();
        self.on_demand.precompile_compatibility_hash().hash(&mut hasher);
        env!("CARGO_PKG_VERSION").hash(&mut hasher);
        hasher.finish()
    }

    pub async fn slot(&self) -> Slot<'_> {
        let permit = self.slots.acquire().await.ok();
        if self.running.fetch_add(1, SeqCst) == 0 {
            self.ticker.get_or_init(|| self.start_ticker()).iter().for_each(std::thread::Thread::unpark);
        }
        Slot { _permit: permit, running: &self.running }
    }

    /// Fuel cannot see time in host calls, so a guest that loops over costly ones would seldom yield. Ticks make it.
    fn start_ticker(&self) -> Option<std::thread::Thread> {
        let engines: Vec<_> = self.pooled.iter().chain([&self.on_demand]).map(Engine::weak).collect();
        let running = Arc::downgrade(&self.running);
        let tick = move || {
            while let Some(is_idle) = running.upgrade().map(|running| running.load(SeqCst) == 0) {
                if is_idle {
                    std::thread::park();
                }
                std::thread::sleep(TICK);
                engines.iter().filter_map(wasmtime::EngineWeak::upgrade).for_each(|engine| engine.increment_epoch());
            }
        };
        std::thread::Builder::new().name("wfhost-ticker".into()).spawn(tick).ok().map(|handle| handle.thread().clone())
    }
}

impl Drop for Engines {
    fn drop(&mut self) {
        self.running = Arc::default();
        self.ticker.get().into_iter().flatten().for_each(std::thread::Thread::unpark);
    }
}

fn pool() -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(SLOTS)
        .total_stacks(SLOTS)
        .total_memories(SLOTS)
        .total_tables(SLOTS * TABLES_PER_SLOT);
    pool.max_memories_per_component(1).max_tables_per_component(TABLES_PER_SLOT).max_tables_per_module(TABLES_PER_SLOT);
    pool.max_core_instances_per_component(200).total_core_instances(SLOTS * 200).table_elements(1 << 17);
    // Wiping the few pages that a guest touched is much faster than giving them back and faulting them in again.
    pool.linear_memory_keep_resident(2 << 20).table_keep_resident(64 << 10).pagemap_scan(Enabled::Auto);
    pool
}
