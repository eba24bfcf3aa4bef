//! CEL expressions, and the `${…}` templates that hold them.
//!
//! The `cel` crate parses, and supplies the functions. The tree is walked here, because the language needs what its
//! interpreter lacks: values shared and not copied, state read key by key, ordered maps and a bound on the work.

mod eval;
pub(crate) mod library;
mod operators;
pub(crate) mod reads;
mod template;
mod tree;

use std::sync::Arc;
use std::time::Duration;

pub use template::Template;
pub(crate) use template::{Part, Piece, scan};
pub(crate) use tree::{Node, SyntaxError, parse};

use crate::{Name, SecretId, TooBig, Value};

/// Why an expression gave no value.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum EvalError {
    #[error("{0}")]
    Expression(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Limit(String),
}

impl From<TooBig> for EvalError {
    fn from(problem: TooBig) -> Self {
        Self::Limit(format!("the value {problem}"))
    }
}

fn wrong<T>(message: impl Into<String>) -> Result<T, EvalError> {
    Err(EvalError::Expression(message.into()))
}

/// What the names in an expression stand for. A `branch` of `None` means the step's own state.
pub trait Scope {
    fn variable(&self, name: &str) -> Option<Value>;
    fn step(&self, id: &str) -> Option<Value>;
    fn state(&self, branch: Option<&str>, key: &str) -> Result<Option<Value>, EvalError>;
    fn state_keys(&self, branch: Option<&str>) -> Vec<Name>;
    fn branches(&self) -> Vec<Name>;
    /// The text that stands in for a secret.
    fn placeholder(&self, secret: SecretId) -> String;
}

/// A scope with no steps and no state.
pub struct Variables<'a>(pub &'a [(&'a str, Value)]);

impl Scope for Variables<'_> {
    fn variable(&self, name: &str) -> Option<Value> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, value)| value.clone())
    }

    fn step(&self, id: &str) -> Option<Value> {
        self.variable("steps")?.get(id).cloned()
    }

    fn state(&self, _: Option<&str>, _: &str) -> Result<Option<Value>, EvalError> {
        Ok(None)
    }

    fn state_keys(&self, _: Option<&str>) -> Vec<Name> {
        Vec::new()
    }

    fn branches(&self) -> Vec<Name> {
        Vec::new()
    }

    fn placeholder(&self, _: SecretId) -> String {
        String::new()
    }
}

/// A parsed expression whose names have been checked.
#[derive(Clone, Debug)]
pub struct Expr {
    pub source: Arc<str>,
    pub(crate) tree: Arc<Node>,
    /// What `steps` holds, where it is used other than as `steps.ID`.
    pub(crate) visible_steps: Option<Arc<[Name]>>,
}

impl Expr {
    pub fn eval(&self, scope: &dyn Scope) -> Result<Value, EvalError> {
        eval::evaluate(self, scope).map_err(|error| match error {
            EvalError::Expression(why) => EvalError::Expression(format!("{why}, in `{}`", self.shown())),
            EvalError::Limit(why) => EvalError::Limit(format!("{why}, in `{}`", self.shown())),
            conflict => conflict,
        })
    }

    pub fn holds(&self, scope: &dyn Scope) -> Result<bool, EvalError> {
        match self.eval(scope)? {
            Value::Bool(holds) => Ok(holds),
            other => wrong(format!("the condition `{}` gives {}, not a boolean", self.shown(), other.kind())),
        }
    }

    /// The value of each path that it names, as far as the path leads anywhere.
    pub fn values_seen(&self, scope: &dyn Scope) -> std::collections::BTreeMap<String, Value> {
        let seen = reads::of(&self.tree).into_iter().filter_map(|read| {
            let (mut path, mut value) = (read.root.to_string(), scope.variable(&read.root)?);
            for key in &read.keys {
                let (step, inner) = match (key, &value) {
                    (Value::Text(name), _) => (format!(".{name}"), value.get(name)),
                    (Value::Int(at), Value::List(items)) => {
                        (format!("[{at}]"), usize::try_from(*at).ok().and_then(|at| items.get(at)))
                    }
                    _ => break,
                };
                let Some(inner) = inner else { break };
                (path, value) = (path + &step, inner.clone());
            }
            Some((path, value))
        });
        seen.collect()
    }

    fn shown(&self) -> &str {
        let source = self.source.trim();
        &source[..source.floor_char_boundary(200)]
    }
}

/// A CEL duration, for `elapsed`.
pub fn duration_value(duration: Duration) -> Value {
    let duration = chrono::Duration::from_std(duration).unwrap_or(chrono::Duration::MAX);
    Value::Cel(Arc::new(cel::Value::Duration(duration)))
}
