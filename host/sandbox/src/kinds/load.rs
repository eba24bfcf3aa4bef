//! From a `.wasm` file to a plugin: compile it or find it compiled, tell its kind, link it and ask what it offers.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::OnceLock;

use wasmtime::component::Component;
use wasmtime::{Engine, Module};

use super::command::Command;
use super::functions::Functions;
use super::{Code, Description, Kind, Plugin, activities};
use crate::guest::{Guest, PluginPre};
use crate::{LoadError, Sandbox};

#[derive(Clone, Copy)]
enum Compiled<'a> {
    File(&'a Path),
    Bytes(&'a [u8]),
}

pub(crate) fn load(
    sandbox: &Sandbox,
    digest: &str,
    wasm: impl FnOnce() -> Result<Vec<u8>, String>,
) -> Result<Plugin, LoadError> {
    let cache = &sandbox.0.cache;
    let cached = || {
        let (path, description) = cache.find(digest)?;
        Some(link(sandbox, Compiled::File(&path), description.is_component).ok()?.described(description))
    };
    if let Some(plugin) = cached() {
        return Ok(plugin);
    }
    let _compiling = cache.lock(digest);
    if let Some(plugin) = cached() {
        return Ok(plugin);
    }
    let wasm = wasm().map_err(LoadError)?;
    let is_component = is_component(&wasm)?;
    let code = compile(&sandbox.0.engines.on_demand, &wasm, is_component)?;
    let plugin = link(sandbox, Compiled::Bytes(&code), is_component)?;
    let mut description = plugin.description.clone();
    description.activities = match &plugin.code {
        Code::Activities(code) => tokio::runtime::Handle::current().block_on(activities::describe(&plugin, code))?,
        Code::Functions(code) => code.signatures(),
        Code::Command(_) => vec![super::command::signature()],
    };
    if description.activities.is_empty() {
        return Err(LoadError("it exports nothing that could be a step".into()));
    }
    cache.keep(digest, &code, &description);
    Ok(plugin.described(description))
}

fn is_component(wasm: &[u8]) -> Result<bool, LoadError> {
    let what = match wasm {
        [0, b'a', b's', b'm', _, _, layer, ..] => return Ok(*layer == 1),
        [] => "it is empty",
        _ if wasm.starts_with(b"version https://git-lfs") => "it is a Git LFS pointer; run `git lfs pull`",
        _ if wasm.trim_ascii_start().starts_with(b"(") => {
            "it is in the text format; convert it with `wasm-tools parse`"
        }
        _ if wasm.trim_ascii_start().starts_with(b"<") => "it looks like a web page",
        _ => "it does not begin as a .wasm file does",
    };
    Err(LoadError(format!("it is not WebAssembly: {what}")))
}

fn compile(engine: &Engine, wasm: &[u8], is_component: bool) -> Result<Vec<u8>, LoadError> {
    let compile = || if is_component { engine.precompile_component(wasm) } else { engine.precompile_module(wasm) };
    let compiled =
        catch_unwind(AssertUnwindSafe(compile)).map_err(|_| LoadError("the compiler failed on it".into()))?;
    compiled.map_err(|error| LoadError(format!("it is not valid WebAssembly: {}", error.root_cause())))
}

fn link(sandbox: &Sandbox, code: Compiled<'_>, is_component: bool) -> Result<Plugin, LoadError> {
    let engines = &sandbox.0.engines;
    let link = |engine: &Engine| {
        if is_component { link_component(engine, code) } else { link_module(engine, code) }
            .map(|linked| (engine.clone(), linked))
    };
    // The pool refuses what has more memories or larger tables than its slots.
    let pooled = engines.pooled.as_ref().and_then(|engine| link(engine).ok());
    let (engine, (code, description)) =
        pooled.map_or_else(|| link(&engines.on_demand), Ok).map_err(|error| LoadError(format!("{error:#}")))?;
    Ok(Plugin {
        sandbox: sandbox.clone(),
        engine,
        code,
        description,
        validators: Vec::new(),
        appetite: (2 << 20).into(),
    })
}

#[expect(
    unsafe_code,
    reason = "the code is this compiler's own output: just made, or from a private cache with its checksum intact"
)]
fn link_component(engine: &Engine, code: Compiled<'_>) -> wasmtime::Result<(Code, Description)> {
    let component = match code {
        Compiled::File(path) => unsafe { Component::deserialize_file(engine, path) },
        Compiled::Bytes(bytes) => unsafe { Component::deserialize(engine, bytes) },
    }?;
    let outline = component.component_type();
    let imports: Vec<_> = outline.imports(engine).map(|(name, _)| name.to_owned()).collect();
    let exports: Vec<_> = outline.exports(engine).map(|(name, _)| name.to_owned()).collect();
    let linked = Guest::component_linker(engine)?.instantiate_pre(&component).map_err(lacking)?;
    let has = |interface: &str| exports.iter().any(|name| name.split('@').next() == Some(interface));
    let (kind, code) = if has("wfhost:activity/activities") {
        (
            Kind::Plugin,
            Code::Activities(
                PluginPre::new(linked)
                    .map_err(|error| error.context("it was built for another version of activity.wit"))?,
            ),
        )
    } else if has("wasi:cli/run") {
        (Kind::Command, Code::Command(Command::Component(wasmtime_wasi::p2::bindings::CommandPre::new(linked)?)))
    } else {
        (Kind::Component, Code::Functions(Functions::new(linked)))
    };
    Ok((code, Description { kind, is_component: true, activities: Vec::new(), imports, exports }))
}

#[expect(unsafe_code, reason = "as for components")]
fn link_module(engine: &Engine, code: Compiled<'_>) -> wasmtime::Result<(Code, Description)> {
    let module = match code {
        Compiled::File(path) => unsafe { Module::deserialize_file(engine, path) },
        Compiled::Bytes(bytes) => unsafe { Module::deserialize(engine, bytes) },
    }?;
    if module.get_export("_start").is_none() {
        wasmtime::bail!(
            "it is a core module with no `_start`, so neither a WASI command nor a component; build it for wasm32-wasip2, or wrap it with `wasm-tools component new`"
        );
    }
    if module.resources_required().num_memories > 1 && engine.get_pooling_config().is_some() {
        wasmtime::bail!("it has more memories than a slot");
    }
    let imports = module.imports().map(|import| format!("{}.{}", import.module(), import.name())).collect();
    let exports = module.exports().map(|export| export.name().to_owned()).collect();
    let code = Code::Command(Command::Module(Guest::module_linker(engine)?.instantiate_pre(&module).map_err(lacking)?));
    Ok((code, Description { kind: Kind::Command, is_component: false, activities: Vec::new(), imports, exports }))
}

fn lacking(error: wasmtime::Error) -> wasmtime::Error {
    error.context("it imports something that wfhost does not provide")
}

impl Plugin {
    fn described(self, description: Description) -> Self {
        Self { validators: description.activities.iter().map(|_| OnceLock::new()).collect(), description, ..self }
    }
}
