//! Holds calls, and the reads of their outputs, against what the plugins say of themselves.

use std::collections::BTreeMap;

use super::shape::{self, Walk};
use super::{Notes, Use};
use crate::expr::{Node, reads};
use crate::{Action, Body, Call, Diagnostics, Expr, Plan, PluginId, StepId, Template, Value, WorkflowId, text};

/// One activity of a plugin. A WASI command has a single one, with an empty name.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Signature {
    pub name: String,
    pub summary: String,
    /// JSON Schemas.
    pub input: Option<Value>,
    pub output: Option<Value>,
    /// Why it cannot be called.
    pub unusable: Option<String>,
}

struct Wiring<'p, 's> {
    plan: &'p Plan,
    signatures: &'p dyn Fn(PluginId) -> Option<&'s [Signature]>,
}

pub(crate) fn check<'s>(
    plan: &Plan,
    notes: &Notes,
    signatures: &dyn Fn(PluginId) -> Option<&'s [Signature]>,
    problems: &mut Diagnostics,
) {
    let wiring = Wiring { plan, signatures };
    let mut reads_of_steps: BTreeMap<StepId, Vec<&Use>> = BTreeMap::new();
    for used in notes.uses.iter().filter(|used| used.target.is_some()) {
        reads_of_steps.entry(used.step).or_default().push(used);
        if let (Err((message, hint)), false) = (wiring.schema_of(used), used.read.tested) {
            problems.error(used.span, message).hint(hint);
        }
    }
    for handover in &notes.handovers {
        let step = &plan[handover.step];
        let Action::Call(call) = &step.action else { continue };
        let Some(offered) = signatures(call.plugin) else { continue };
        let Some(signature) = wiring.signature(call) else {
            wiring.report_unknown(call, offered, problems);
            continue;
        };
        if let Some(why) = &signature.unusable {
            problems.error(call.span, format!("`{}` cannot be a step: {why}", call.uses));
        }
        let Some(schema) = &signature.input else { continue };
        let uses = reads_of_steps.get(&handover.step).map_or(&[][..], Vec::as_slice);
        let types_of = |expr: &Expr| wiring.types_of(expr, handover.workflow, uses);
        let nothing = Template::Map(Vec::new());
        for mismatch in
            Walk::new(schema, &types_of).mismatches(schema, step.with.as_ref().unwrap_or(&nothing), &mut Vec::new())
        {
            let argument = handover.arguments.iter().find(|argument| argument.name == mismatch.key);
            let span = argument.map_or(handover.span, |argument| argument.span);
            problems.error(span, format!("for `{}`, {}", call.uses, mismatch.message)).hint = mismatch.hint;
        }
    }
}

impl<'s> Wiring<'_, 's> {
    fn signature(&self, call: &Call) -> Option<&'s Signature> {
        (self.signatures)(call.plugin)?.iter().find(|signature| signature.name == *call.activity)
    }

    fn report_unknown(&self, call: &Call, offered: &[Signature], problems: &mut Diagnostics) {
        let plugin = &self.plan[call.plugin].name;
        let choices = || text::suggest(&call.activity, offered.iter().map(|signature| signature.name.as_str()));
        let (message, hint) = match offered {
            [only] if only.name.is_empty() => {
                (format!("`{plugin}` is a WASI command, and has no activities"), format!("write `uses = \"{plugin}\"`"))
            }
            _ if call.activity.is_empty() => (format!("name an activity, as in `{plugin}/NAME`"), choices()),
            _ => (format!("the plugin `{plugin}` has no activity `{}`", call.activity), choices()),
        };
        problems.error(call.span, message).hint(hint);
    }

    /// The schema of what `used` reads, if it is known; an error if the plugin says that there is no such field.
    fn schema_of(&self, used: &Use) -> Result<Option<&'s Value>, (String, String)> {
        let Some(step) = used.target.map(|target| &self.plan[target]) else { return Ok(None) };
        let keys = match (&*used.read.root, &used.read.keys[..], &step.body) {
            ("output", keys, _) => keys,
            _ if used.read.key(1) != Some("output") || step.output.is_some() || !step.catch.is_empty() => {
                return Ok(None);
            }
            (_, [_, _, Value::Int(_), keys @ ..], Body::Each(_))
            | (_, [_, _, keys @ ..], Body::Once | Body::Repeat(_)) => keys,
            _ => return Ok(None),
        };
        let missing = |key: &str, hint| (format!("the output of `{}` has no field `{key}`", step.name), hint);
        let call = match (&step.action, keys.first().and_then(Value::as_str)) {
            (Action::Call(call), _) => call,
            (Action::Group(group), Some(key)) if !group.positions.contains_key(key) => {
                return Err(missing(key, text::suggest(key, group.positions.keys().map(|name| &**name))));
            }
            (Action::Workflow { workflow, detach: false }, Some(key)) => {
                let outputs = self.plan[*workflow].outputs.as_ref().and_then(Template::entries).unwrap_or_default();
                let names = outputs.iter().map(|(name, _)| &**name);
                return if names.clone().any(|name| name == key) {
                    Ok(None)
                } else {
                    Err(missing(key, text::suggest(key, names)))
                };
            }
            _ => return Ok(None),
        };
        let Some(root) = self.signature(call).and_then(|signature| signature.output.as_ref()) else { return Ok(None) };
        let mut schema = shape::resolve(root, root);
        for key in keys {
            let inner = match key {
                Value::Text(key) => shape::field_schema(schema, key).map_err(|hint| missing(key, hint))?,
                index => index.integer().and_then(|at| shape::item_schema(schema, at.try_into().ok()?)),
            };
            let Some(inner) = inner else { return Ok(None) };
            schema = shape::resolve(root, inner);
        }
        Ok(Some(schema))
    }

    /// The types of an expression that is just a path into the inputs or into a step's output.
    fn types_of(&self, expr: &Expr, workflow: WorkflowId, uses: &[&Use]) -> Option<Vec<String>> {
        let read = reads::path(&expr.tree).filter(|_| matches!(*expr.tree, Node::Index(_)))?;
        if let ("inputs", [Value::Text(name)]) = (&*read.root, &read.keys[..]) {
            let kind = self.plan[workflow].input(name)?.kind;
            return (kind != crate::InputType::Any).then(|| vec![kind.name().to_owned()]);
        }
        let used = uses.iter().find(|used| used.read == read && &*read.root == "steps")?;
        // A step that did not succeed, or an item that was skipped, gives null.
        let mut types = shape::types(self.schema_of(used).ok()??)?;
        types.extend((read.keys.len() <= 3 && read.key(2).is_none()).then(|| "null".to_owned()));
        Some(types)
    }
}
