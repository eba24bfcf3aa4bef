//! Plugins, and the settings that a call takes from its step, its groups, its plugin and the defaults.

use std::time::Duration;

use super::document::{Entry, Item};
use super::names::Place;
use super::{Reader, keys};
use crate::{
    Breaker, Cache, Call, FolderGrant, Fuel, Grants, Guards, Name, Origin, Plugin, PluginId, PluginSource, Retry, Size,
    Span, StateAccess, Template, Value, limits, text,
};

#[derive(Clone, Default)]
pub(super) struct Settings {
    pub fuel: Option<Fuel>,
    pub memory: Option<Size>,
    pub timeout: Option<Duration>,
    pub retry: Option<Vec<Retry>>,
    /// `Some(None)` turns the cache off.
    pub cache: Option<Option<Cache>>,
    pub access: StateAccess,
    pub grants: Grants,
}

impl Settings {
    /// These, with `base` for what they leave open. Grants add up, and narrowings of state all hold.
    pub fn over(mut self, base: &Settings) -> Settings {
        let both = |inner: Option<Vec<Name>>, outer: &Option<Vec<Name>>| match (inner, outer) {
            (Some(inner), Some(outer)) => Some(inner.into_iter().filter(|key| outer.contains(key)).collect()),
            (inner, outer) => inner.or_else(|| outer.clone()),
        };
        self.grants.folders.splice(0..0, base.grants.folders.iter().cloned());
        self.grants.http.extend_from_slice(&base.grants.http);
        self.grants.env.extend_from_slice(&base.grants.env);
        Settings {
            fuel: self.fuel.or(base.fuel),
            memory: self.memory.or(base.memory),
            timeout: self.timeout.or(base.timeout),
            retry: self.retry.or_else(|| base.retry.clone()),
            cache: self.cache.or(base.cache),
            access: StateAccess {
                read: both(self.access.read, &base.access.read),
                write: both(self.access.write, &base.access.write),
            },
            grants: self.grants,
        }
    }

    /// What a group hands to the calls inside it. Its `timeout` and `retry` are for the group as a whole.
    pub fn for_members(&self) -> Settings {
        Settings { timeout: None, retry: None, ..self.clone() }
    }
}

impl Reader<'_> {
    pub(super) fn settings(&mut self, table: &Item) -> Settings {
        let access = self.field(table, "state", |reader, item| reader.table(item, keys::STATE_ACCESS));
        let mut keys_for = |verb| self.field(access?, verb, Self::names);
        Settings {
            access: StateAccess { read: keys_for("read"), write: keys_for("write") },
            fuel: self.field(table, "fuel", Self::parsed),
            memory: self.field(table, "memory", Self::parsed),
            timeout: self.field(table, "timeout", Self::duration),
            retry: self.field(table, "retry", Self::retries),
            cache: self.field(table, "cache", |reader, item| match item.scalar() {
                Some(Value::Bool(on)) => Some(on.then_some(Cache::Forever)),
                _ => reader.duration(item).map(|fresh| Some(Cache::For(fresh))),
            }),
            grants: self.field(table, "allow", Self::grants).unwrap_or_default(),
        }
    }

    fn grants(&mut self, item: &Item) -> Option<Grants> {
        let table = self.table(item, keys::ALLOW)?;
        let mut grants = Grants::default();
        for (item, write) in
            [("read", false), ("write", true)].iter().filter_map(|(key, write)| Some((table.get(key)?, *write)))
        {
            let mapped = item.entries().iter().map(|entry| (Some(entry.key.to_string()), &entry.item));
            let listed = item.one_or_many().iter().filter(|_| !item.is_table()).map(|folder| (None, folder));
            for (guest, folder) in mapped.chain(listed) {
                let Some((host, span)) = self.grant(folder) else { continue };
                grants.folders.push(FolderGrant { guest, host, base: self.beside(span, "").0, write, span });
            }
        }
        let mut list =
            |key| table.get(key).map_or(&[][..], Item::one_or_many).iter().filter_map(|one| self.grant(one)).collect();
        (grants.http, grants.env) = (list("http"), list("env"));
        for (origin, span) in grants.http.iter().filter_map(|(origin, span)| Some((origin.literal()?.as_str()?, *span)))
        {
            self.report(span, origin.parse::<Origin>());
        }
        Some(grants)
    }

    fn grant(&mut self, item: &Item) -> Option<(Template, Span)> {
        self.string(item)?;
        Some((self.template(item, &Place::GRANT), item.span))
    }

    pub(super) fn plugin(&mut self, entry: &Entry) {
        self.check_id(entry, "a plugin");
        let table = &entry.item;
        let path = if table.is_table() {
            self.table(table, keys::PLUGIN).and_then(|table| table.get("path"))
        } else {
            Some(table)
        };
        let source = match (self.built_in(&entry.key), path, table.get("oci")) {
            (Some(source), None, None) => Some((source, entry.span)),
            (Some(_), ..) => {
                self.report(entry.span, Err(format!("`{}` is built in; give this plugin another name", entry.key)))
            }
            (_, Some(item), None) => self.string(item).map(|relative| {
                let (path, shown) = self.beside(item.span, relative);
                (PluginSource::File { path, shown }, item.span)
            }),
            (_, None, Some(item)) => self.string(item).map(|name| (PluginSource::Oci(name.to_owned()), item.span)),
            _ => self.report(entry.span, Err("a plugin needs exactly one of `path` and `oci`".into())),
        };
        let guards = Guards {
            concurrency: self.field(table, "concurrency", Self::positive),
            queue: self.field(table, "queue", |reader, item| reader.at_least(item, 0)),
            rate: self.field(table, "rate", Self::parsed),
            breaker: self.field(table, "breaker", Self::breaker),
        };
        self.only_with(
            table,
            "queue",
            table.get("concurrency").or(table.get("rate")).is_some(),
            "`concurrency` or `rate`",
        );
        let sha256 = self.field(table, "sha256", |reader, item| {
            let digest = reader.string(item)?.trim().trim_start_matches("sha256:").to_lowercase();
            let valid = digest.len() == 64 && digest.bytes().all(|byte| byte.is_ascii_hexdigit());
            reader.report(
                item.span,
                valid.then_some((digest, item.span)).ok_or("`sha256` must be 64 hexadecimal digits".into()),
            )
        });
        let settings = self.settings(table);
        let id = source
            .map(|(source, span)| self.add_plugin(Plugin { name: entry.key.clone(), span, source, sha256, guards }));
        self.here.plugins.insert(entry.key.clone(), (id, settings));
    }

    fn built_in(&self, name: &str) -> Option<PluginSource> {
        let native = self.natives.iter().find(|native| &***native == name).cloned().map(PluginSource::Native);
        native.or((name == "std").then_some(PluginSource::Std))
    }

    fn add_plugin(&mut self, plugin: Plugin) -> PluginId {
        self.plan.plugins.push(plugin);
        PluginId(self.plan.plugins.len() - 1)
    }

    fn breaker(&mut self, item: &Item) -> Option<Breaker> {
        let table = self.table(item, keys::BREAKER)?;
        let (failures, cooldown) =
            (self.required(table, "failures", Self::positive), self.required(table, "cooldown", Self::duration));
        Some(Breaker { failures: failures?, cooldown: cooldown? })
    }

    fn call_with(&self, uses: &str, span: Span, plugin: PluginId, settings: &Settings) -> Call {
        Call {
            uses: uses.into(),
            span,
            plugin,
            activity: uses.split_once('/').unwrap_or_default().1.into(),
            fuel: settings.fuel.unwrap_or(limits::DEFAULT_FUEL),
            memory: settings.memory.unwrap_or(limits::DEFAULT_MEMORY),
            access: settings.access.clone(),
            grants: settings.grants.clone(),
            secrets: Vec::new(),
            cache: settings.cache.flatten(),
            is_exec: uses == "std/exec",
            is_native: matches!(self.plan[plugin].source, PluginSource::Native(_)),
        }
    }

    pub(super) fn plain_calls(&self) -> Vec<(Call, Duration)> {
        let plain = |(name, (id, settings)): (&Name, &(Option<PluginId>, Settings))| {
            let (plugin, settings) =
                ((*id)?, Settings { cache: Some(None), ..settings.clone() }.over(&self.here.defaults));
            let call = self.call_with(name, self.plan[plugin].span, plugin, &settings);
            Some((call, settings.timeout.unwrap_or(limits::DEFAULT_TIMEOUT)))
        };
        self.here.plugins.iter().filter_map(plain).collect()
    }

    /// The call that `item` names. `settings` come in as the step's own and leave as those in force.
    pub(super) fn call(&mut self, item: &Item, settings: &mut Settings) -> Option<Call> {
        let uses = self.string(item)?;
        let name = uses.split('/').next().unwrap_or_default();
        if let Some(source) = self.built_in(name).filter(|_| !self.here.plugins.contains_key(name)) {
            let id = self.add_plugin(Plugin {
                name: name.into(),
                span: item.span,
                source,
                sha256: None,
                guards: Guards::default(),
            });
            self.here.plugins.insert(name.into(), (Some(id), Settings::default()));
        }
        let Some((plugin, of_plugin)) = self.here.plugins.get(name) else {
            let known = self.here.plugins.keys().map(|name| &**name).filter(|name| *name != "std").chain(["std"]);
            let hint = format!("{}; others are declared under `[plugins]`", text::suggest(name, known));
            self.problems.error(item.span, format!("there is no plugin `{name}`")).hint(hint);
            return None;
        };
        let plugin = (*plugin)?;
        *settings = std::mem::take(settings).over(&self.here.of_groups).over(of_plugin).over(&self.here.defaults);
        settings.timeout.get_or_insert(limits::DEFAULT_TIMEOUT);
        let call = self.call_with(uses, item.span, plugin, settings);
        if call.cache == Some(Cache::Forever) && (call.has_effects() || !call.grants.folders.is_empty()) {
            let problem = self
                .problems
                .error(item.span, "`cache = true` needs a duration here, since this call can reach the outside world");
            problem.hint("say how long a result stays good, as in `cache = \"1h\"`");
        }
        Some(call)
    }
}
