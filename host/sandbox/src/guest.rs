//! One instance's world: its WASI context, its limits, and the imports that reach its step.

use std::sync::Arc;

use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Engine, Store};
use wasmtime_wasi::p1::WasiP1Ctx;
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtxBuilder, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use self::wfhost::activity::{state, step, types};
use crate::http::Outbound;
use crate::logs::{Channel, Logs};
use crate::memory::Limiter;
use crate::{Attempt, Failure, Host, Level, VALUE_BYTES, kind};

wasmtime::component::bindgen!({
    path: "wit",
    world: "plugin",
    imports: {
        "wfhost:activity/step.emit": async | trappable,
        "wfhost:activity/step.remember": async | trappable,
        default: trappable,
    },
    exports: { default: async },
});

/// Open files, streams, requests and the like. Each costs the host memory, and some a file descriptor.
pub(crate) const MOST_HANDLES: usize = 1000;
/// Between yields: well under a millisecond of ordinary code.
const FUEL_SLICE: u64 = 1_000_000;

pub(crate) struct Guest {
    wasi: WasiP1Ctx,
    http: WasiHttpCtx,
    outbound: Outbound,
    pub limiter: Limiter,
    pub logs: Logs,
    host: Arc<dyn Host>,
}

impl Guest {
    /// A WASI context with nothing in it but clocks, randomness, logs and what the attempt is granted.
    pub fn wasi(attempt: &Attempt, logs: &Logs) -> Result<WasiCtxBuilder, Failure> {
        let mut wasi = WasiCtxBuilder::new();
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false).max_random_size(1 << 20);
        wasi.stdout(logs.stream(Channel::Stdout)).stderr(logs.stream(Channel::Stderr)).envs(&attempt.env);
        for folder in &attempt.folders {
            let opened = wasi.preopened_dir(
                &folder.host,
                &folder.guest,
                if folder.write { FsPerms::ReadWrite } else { FsPerms::ReadOnly },
            );
            opened.map_err(|error| {
                Failure::new(kind::DENIED, format!("cannot open the granted folder {}: {error}", folder.host.display()))
            })?;
        }
        Ok(wasi)
    }

    pub fn store(
        engine: &Engine,
        attempt: &Attempt,
        mut wasi: WasiCtxBuilder,
        limiter: Limiter,
        logs: &Logs,
    ) -> wasmtime::Result<Store<Self>> {
        let mut guest = Self {
            wasi: wasi.build_p1(),
            http: WasiHttpCtx::new(),
            outbound: Outbound::new(attempt.host.clone(), logs.clone()),
            limiter,
            logs: logs.clone(),
            host: attempt.host.clone(),
        };
        guest.http.set_field_size_limit(32 << 10);
        guest.wasi.ctx().table.set_max_capacity(MOST_HANDLES);
        let mut store = Store::new(engine, guest);
        store.limiter(|guest| &mut guest.limiter);
        store.set_hostcall_fuel(VALUE_BYTES + (1 << 20));
        store.set_fuel(attempt.fuel)?;
        store.fuel_async_yield_interval(Some(FUEL_SLICE))?;
        store.set_epoch_deadline(1);
        store.epoch_deadline_async_yield_and_update(1);
        Ok(store)
    }

    pub fn component_linker(engine: &Engine) -> wasmtime::Result<Linker<Self>> {
        let mut linker = Linker::new(engine);
        wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
        wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
        Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |guest| guest)?;
        Ok(linker)
    }

    pub fn module_linker(engine: &Engine) -> wasmtime::Result<wasmtime::Linker<Self>> {
        let mut linker = wasmtime::Linker::new(engine);
        wasmtime_wasi::p1::add_to_linker_async(&mut linker, |guest: &mut Self| &mut guest.wasi)?;
        // The stock one traps on codes from 126, which programs do use.
        linker.allow_shadowing(true).func_wrap("wasi_snapshot_preview1", "proc_exit", |code: i32| {
            wasmtime::Result::<()>::Err(I32Exit(code).into())
        })?;
        Ok(linker)
    }
}

impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.wasi.ctx()
    }
}

impl WasiHttpView for Guest {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { hooks: &mut self.outbound, table: self.wasi.ctx().table, ctx: &mut self.http }
    }
}

impl types::Host for Guest {}

impl state::Host for Guest {
    fn get(&mut self, key: String) -> wasmtime::Result<Option<String>> {
        Ok(self.host.get(&key)?)
    }

    fn set(&mut self, key: String, value: String) -> wasmtime::Result<()> {
        Ok(self.host.set(&key, Some(&value))?)
    }

    fn delete(&mut self, key: String) -> wasmtime::Result<()> {
        Ok(self.host.set(&key, None)?)
    }

    fn keys(&mut self) -> wasmtime::Result<Vec<String>> {
        Ok(self.host.keys())
    }
}

impl step::Host for Guest {
    fn current(&mut self) -> wasmtime::Result<step::Info> {
        let crate::StepInfo { run_id, path, attempt, idempotency_key } = self.host.info();
        Ok(step::Info { run_id, path, attempt, idempotency_key })
    }

    fn log(&mut self, level: step::Level, message: String) -> wasmtime::Result<()> {
        let level = match level {
            step::Level::Debug => Level::Debug,
            step::Level::Info => Level::Info,
            step::Level::Warn => Level::Warn,
            step::Level::Error => Level::Error,
        };
        self.logs.message(level, &message);
        Ok(())
    }

    fn progress(&mut self, done: u64, total: Option<u64>, message: String) -> wasmtime::Result<()> {
        self.host.progress(done, total, &message);
        Ok(())
    }

    async fn emit(&mut self, item: String) -> wasmtime::Result<()> {
        let _parked = self.limiter.park();
        Ok(self.host.emit(&item).await?)
    }

    async fn remember(&mut self, key: String, value: String) -> wasmtime::Result<()> {
        Ok(self.host.remember(&key, &value).await?)
    }

    fn recall(&mut self, key: String) -> wasmtime::Result<Option<String>> {
        Ok(self.host.recall(&key))
    }
}
