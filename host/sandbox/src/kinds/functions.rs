//! Any other component: each exported function is an activity.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use wasmtime::Store;
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{ComponentExportIndex, InstancePre, Type, Val};

use super::{Signature, values};
use crate::guest::Guest;
use crate::{Ending, Failure, VALUE_BYTES, kind};

pub(super) struct Functions {
    code: InstancePre<Guest>,
    by_name: BTreeMap<String, (ComponentExportIndex, ComponentFunc)>,
}

impl Functions {
    pub fn new(code: InstancePre<Guest>) -> Self {
        let (component, engine) = (code.component(), code.engine());
        let outline = component.component_type();
        let short =
            |name: &str| name.rsplit('/').next().and_then(|name| name.split('@').next()).unwrap_or(name).to_owned();
        let mut by_name = BTreeMap::new();
        let mut add = |within: Option<&ComponentExportIndex>, export: &str, name: String| {
            if let Some((ComponentItem::ComponentFunc(function), index)) = component.get_export(within, export) {
                by_name.insert(name, (index, function));
            }
        };
        for (name, export) in outline.exports(engine) {
            let ComponentItem::ComponentInstance(interface) = export.ty else {
                add(None, name, name.to_owned());
                continue;
            };
            let is_ambiguous = outline.exports(engine).any(|(other, _)| other != name && short(other) == short(name));
            let prefix = if is_ambiguous { name.to_owned() } else { short(name) };
            let index = component.get_export_index(None, name);
            interface
                .exports(engine)
                .for_each(|(function, _)| add(index.as_ref(), function, format!("{prefix}.{function}")));
        }
        Self { code, by_name }
    }

    pub fn signatures(&self) -> Vec<Signature> {
        let signature = |(name, (_, function)): (&String, &(_, ComponentFunc))| {
            let result = function.results().next();
            let schemas = || {
                let output = match &result {
                    Some(Type::Result(result)) => {
                        result.err().map(|error| values::schema(&error)).transpose().map(|_| result.ok())?
                    }
                    other => other.clone(),
                };
                let output = output.map_or(Ok(json!({ "type": "null" })), |output| values::schema(&output))?;
                Ok::<_, values::Unmappable>((values::object_schema(function.params())?, output))
            };
            let parameters: Vec<_> = function.params().map(|(name, _)| name).collect();
            let signature = Signature {
                name: name.clone(),
                summary: format!("func({})", parameters.join(", ")),
                ..Signature::default()
            };
            match schemas() {
                Ok((input, output)) => Signature { input: Some(input), output: Some(output), ..signature },
                Err(why) => Signature { unusable: Some(why.to_string()), ..signature },
            }
        };
        self.by_name.iter().map(signature).collect()
    }

    pub async fn run(&self, store: &mut Store<Guest>, name: &str, input: &Value) -> wasmtime::Result<Ending> {
        let (index, outline) =
            self.by_name.get(name).ok_or_else(|| wasmtime::format_err!("there is no function `{name}`"))?;
        let fields = values::fields_from_json(outline.params(), input)
            .map_err(|why| Failure::new(kind::INVALID_INPUT, format!("`with{why}")))?;
        let arguments: Vec<_> = fields.into_iter().map(|(_, value)| value).collect();
        // Lifted values are many times the size of their JSON.
        store.set_hostcall_fuel(16 * VALUE_BYTES);
        let instance = self.code.instantiate_async(&mut *store).await?;
        let function = instance
            .get_func(&mut *store, index)
            .ok_or_else(|| wasmtime::format_err!("there is no function `{name}`"))?;
        let mut results = vec![Val::Bool(false); outline.results().len()];
        function.call_async(store, &arguments, &mut results).await?;
        let inner = |value: Option<Box<Val>>| value.map_or(Value::Null, |value| values::to_json(*value));
        let output = match results.pop() {
            None => Value::Null,
            Some(Val::Result(Ok(value))) => inner(value),
            Some(Val::Result(Err(value))) => {
                let details = inner(value);
                let message =
                    details.as_str().map_or_else(|| format!("it returned the error {details}"), str::to_owned);
                return Err(Failure { details: Some(details.to_string()), ..Failure::new("error", message) }.into());
            }
            Some(value) => values::to_json(value),
        };
        Ok(Ending::Output(output.to_string()))
    }
}
