//! The top-level tables of a manifest.

use std::sync::Arc;

use super::document::{Data, Entry, Item};
use super::names::{Place, Surroundings};
use super::{Reader, keys};
use crate::{
    Action, Input, InputType, Name, Secret, SecretId, SecretSource, Step, StepId, Workflow, WorkflowId, limits,
};

impl Reader<'_> {
    pub(super) fn workflow(&mut self, document: &Arc<Item>) -> Workflow {
        let id = WorkflowId(self.plan.workflows.len());
        let mut files = Vec::new();
        self.gather(document, &mut Vec::new(), &mut files);
        let empty = Item { span: document.span, data: Data::Table(Vec::new()) };
        let header = document.get("workflow").unwrap_or(&empty);
        let Some(source) = self.problems.sources.get(document.span.file as usize).cloned() else {
            return Workflow::default();
        };

        let inputs: Vec<_> = self.entries(document.get("inputs")).iter().map(|entry| self.input(entry)).collect();
        let entry = StepId(self.plan.steps.len());
        let name = self.field(header, "name", Self::string).map(Name::from);
        let name = name.unwrap_or_else(|| source.shown.file_stem().unwrap_or_default().to_string_lossy().into());
        let action = Action::Workflow { workflow: id, detach: false };
        self.plan.steps.push(Step { name: name.clone(), span: document.span, action, ..Step::default() });
        self.here = Surroundings::of(id, entry, &inputs);

        for entry in self.merged(&files, "secrets") {
            self.secret(entry);
        }
        self.merged(&files, "defaults");
        for defaults in files.iter().filter_map(|file| file.get("defaults")).filter(|defaults| defaults.is_table()) {
            self.table(defaults, keys::DEFAULTS);
            self.here.defaults = self.settings(defaults).over(&self.here.defaults);
        }
        for entry in self.merged(&files, "plugins") {
            self.plugin(entry);
        }

        let plain_calls = self.plain_calls();

        let state = self.field(document, "state", |reader, item| reader.values(item, &Place::FIRST_STATE));
        let phases = self.phases(header);
        let steps = self.merged(&files, "steps");
        let is_misspelt = || {
            document.entries().iter().any(|entry| {
                crate::text::nearest(&entry.key, ["steps"]).is_some()
                    && !keys::names(keys::TOP).any(|key| key == &*entry.key)
            })
        };
        if steps.is_empty() && document.get("steps").map_or(!is_misspelt(), Item::is_table) {
            let problem = self.problems.error(document.span, "the workflow has no steps");
            problem.hint("add one, such as `[steps.hello]` with `uses = \"std/uuid\"`");
        }
        let (group, graph) = self.group(header, &steps, phases);
        let place = Place { own: Some(&graph), ..Place::PLAIN };
        Workflow {
            name,
            description: self.field(header, "description", Self::string).map(str::to_owned),
            path: source.path.clone(),
            triggers: self.triggers(document, &inputs),
            inputs,
            plain_calls,
            state,
            outputs: self.field(document, "outputs", |reader, item| reader.values(item, &place)),
            timeout: self.field(header, "timeout", Self::duration),
            concurrency: self.field(header, "concurrency", Self::positive),
            group,
            entry,
        }
    }

    /// Lists `document` after the files that it includes, each once.
    fn gather(&mut self, document: &Arc<Item>, trail: &mut Vec<Arc<Item>>, files: &mut Vec<Arc<Item>>) {
        self.table(document, keys::TOP);
        let header = self.field(document, "workflow", |reader, item| reader.table(item, keys::WORKFLOW));
        trail.push(document.clone());
        for item in header.and_then(|header| header.get("include")).map_or(&[][..], Item::one_or_many) {
            let Some(included) = self.open_named(item) else { continue };
            if let Some(first) = trail.iter().position(|file| Arc::ptr_eq(file, &included)) {
                let shown = |file: &Arc<Item>| self.source(file.span).shown.display().to_string();
                let path: Vec<_> = trail[first..].iter().chain([&included]).map(shown).collect();
                self.problems.error(item.span, format!("`include` has a cycle: {}", path.join(" → ")));
            } else if trail.len() > limits::CHILD_DEPTH {
                self.problems
                    .error(item.span, format!("includes are nested deeper than the limit of {}", limits::CHILD_DEPTH));
            } else if !files.iter().any(|file| Arc::ptr_eq(file, &included)) {
                for entry in ["inputs", "state", "outputs", "triggers"].iter().filter_map(|key| included.entry(key)) {
                    let problem = self
                        .problems
                        .warning(entry.span, format!("`{}` is not taken from an included file", entry.key));
                    problem.hint("only `plugins`, `secrets`, `defaults` and `steps` are");
                }
                self.gather(&included, trail, files);
            }
        }
        trail.pop();
        files.push(document.clone());
    }

    /// The entries of one table across all files.
    fn merged<'i>(&mut self, files: &'i [Arc<Item>], table: &str) -> Vec<&'i Entry> {
        let mut first = std::collections::BTreeMap::new();
        let mut merged = Vec::new();
        for item in files.iter().filter_map(|file| file.get(table)) {
            for entry in self.named_entries(item, table) {
                match first.insert(&entry.key, entry.span) {
                    None => merged.push(entry),
                    Some(earlier) => {
                        let file = self.source(earlier).shown.display().to_string();
                        self.problems
                            .error(entry.span, format!("duplicate `{table}.{}`: {file} has it too", entry.key));
                    }
                }
            }
        }
        merged
    }

    pub(super) fn named_entries<'i>(&mut self, item: &'i Item, table: &str) -> &'i [Entry] {
        if matches!(item.data, Data::List(_)) {
            let problem = self.problems.error(item.span, format!("`{table}` is a table of names, not a list"));
            problem.hint(format!("write `[{table}.NAME]` for each, in place of `[[{table}]]`"));
            return &[];
        }
        self.entries(Some(item))
    }

    fn phases(&mut self, header: &Item) -> Vec<Name> {
        let Some(item) = header.get("phases") else { return ["init", "main", "defer"].map(Name::from).into() };
        let mut phases: Vec<Name> = Vec::new();
        for (name, span) in self.spanned_names(item) {
            if phases.contains(&name) {
                self.problems.error(span, format!("the phase `{name}` is listed twice"));
            } else if phases.last().is_some_and(|last| &**last == "defer") {
                self.problems.error(span, "no phase can follow `defer`, which runs after the outputs and the rollback");
            }
            phases.push(name);
        }
        if !phases.contains(&"main".into()) {
            self.problems.error(item.span, "`phases` must include `main`");
        }
        phases.extend((!phases.contains(&"defer".into())).then(|| "defer".into()));
        phases
    }

    fn input(&mut self, entry: &Entry) -> Input {
        self.check_id(entry, "an input");
        let table = &entry.item;
        if table.is_table() {
            self.table(table, keys::INPUT);
        } else {
            let problem = self.problems.error(table.span, "an input is declared by a table");
            problem.hint(format!(
                "write `{} = {{ type = \"string\" }}`, or `{{ default = {} }}`",
                entry.key,
                table.value().brief()
            ));
        }
        let mut input = Input {
            name: entry.key.clone(),
            kind: self
                .field(table, "type", |reader, item| reader.one_of(item, &InputType::NAMES))
                .unwrap_or(InputType::Any),
            default: None,
            description: self.field(table, "description", Self::string).map(str::to_owned),
            choices: None,
        };
        let mut accept = |input: &Input, item: &Item| self.report(item.span, input.accept(&item.value()));
        input.choices =
            table.get("enum").map(|all| all.one_or_many().iter().filter_map(|one| accept(&input, one)).collect());
        input.default = table.get("default").and_then(|default| accept(&input, default));
        input
    }

    fn secret(&mut self, entry: &Entry) {
        self.check_id(entry, "a secret");
        let table = &entry.item;
        self.table(table, keys::SECRET);
        let source = match (self.field(table, "env", Self::string), self.field(table, "file", Self::string)) {
            (Some(name), None) => SecretSource::Env(name.to_owned()),
            (None, Some(path)) => SecretSource::File(self.beside(table.span, path).0),
            _ => {
                self.problems.error(entry.span, "a secret needs exactly one of `env` and `file`");
                SecretSource::Env(String::new())
            }
        };
        let hosts = table.get("hosts").map_or(&[][..], Item::one_or_many);
        let reveal = self.field(table, "reveal", Self::boolean).unwrap_or(false);
        if hosts.is_empty() && !reveal {
            let problem =
                self.problems.warning(entry.span, format!("the value of the secret `{}` can go nowhere", entry.key));
            problem.hint("list the `hosts` that may get it, or set `reveal = true` to hand it to the plugin");
        }
        let hosts = hosts.iter().filter_map(|host| self.parsed(host)).collect();
        self.here.secrets.insert(entry.key.clone(), SecretId(self.plan.secrets.len()));
        self.plan.secrets.push(Secret { name: entry.key.clone(), span: entry.span, source, hosts, reveal });
    }
}
