//! The functions that expressions may call: a few of the language's own, and the rest from the `cel` crate.

use std::cmp::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};

use cel::common::ast::{CallExpr, Expr as Ast, IdedExpr, operators as op};
use cel::objects::Key;

use super::eval::Budget;
use super::operators::{self, Operator};
use super::{EvalError, wrong};
use crate::{Value, text};

/// Listed so that a misspelt one is an error of the manifest and not of the run.
const FUNCTIONS: &str = "size type dyn int uint double string bytes bool duration timestamp sum toJson fromJson \
    contains startsWith endsWith matches charAt indexOf lastIndexOf join lowerAscii upperAscii trim replace split \
    substring format reverse strings.quote slice flatten distinct sort sortBy lists.range base64.encode base64.decode \
    math.greatest math.least math.ceil math.floor math.round math.trunc math.abs math.sign math.sqrt math.isInf \
    math.isNaN math.isFinite math.bitAnd math.bitOr math.bitXor math.bitNot math.bitShiftLeft math.bitShiftRight \
    getFullYear getMonth getDayOfYear getDayOfMonth getDate getDayOfWeek getHours getMinutes getSeconds getMilliseconds";
const TYPES: [&str; 9] = ["int", "uint", "double", "string", "bytes", "bool", "list", "map", "null_type"];

static ENV: LazyLock<Arc<cel::Env>> = LazyLock::new(|| {
    use cel::extensions::{encoders, lists, math, strings};
    let mut env = cel::Env::stdlib();
    for extension in [strings, lists, math, encoders] {
        env.add_extension(extension).expect("the extensions declare distinct functions");
    }
    Arc::new(env)
});

pub(super) fn knows(name: &str) -> bool {
    matches!(name, op::NEGATE | op::LOGICAL_NOT) || FUNCTIONS.split(' ').any(|known| known == name)
}

pub(super) fn unknown(name: &str) -> String {
    let macros = ["has", "all", "exists", "exists_one", "map", "filter"];
    match text::nearest(name, FUNCTIONS.split(' ').chain(macros)) {
        Some(near) if near == name => format!("`{name}` has the wrong number of arguments"),
        Some(near) => format!("there is no function `{name}`; did you mean `{near}`?"),
        None => format!("there is no function `{name}`"),
    }
}

/// A type is its name, so that `type(x) == int` works and a type can be printed.
pub(super) fn type_named(name: &str) -> Option<Value> {
    TYPES.contains(&name).then(|| name.into())
}

fn type_of(value: &Value) -> Value {
    match value {
        Value::Null => "null_type".into(),
        Value::Bool(_) => "bool".into(),
        Value::Int(_) => "int".into(),
        Value::UInt(_) => "uint".into(),
        Value::Float(_) => "double".into(),
        Value::Text(_) => "string".into(),
        Value::List(_) => "list".into(),
        Value::Map(_) => "map".into(),
        Value::Cel(other) => other.type_of().to_string().into(),
    }
}

pub(super) fn call(name: &str, method: bool, args: &[Value], budget: &mut Budget) -> Result<Value, EvalError> {
    match (name, args) {
        (op::LOGICAL_NOT, [Value::Bool(value)]) => return Ok((!value).into()),
        (op::LOGICAL_NOT, [other]) => return wrong(format!("`!` needs a boolean, but this is {}", other.kind())),
        (op::NEGATE, [number @ (Value::Int(_) | Value::Float(_))]) => {
            return Operator::Multiply.apply(number, &Value::Int(-1), budget);
        }
        ("size", [Value::List(items)]) => return Ok((items.len() as u64).into()),
        ("size", [Value::Map(map)]) => return Ok((map.entries().len() as u64).into()),
        ("type", [value]) => return Ok(type_of(value)),
        ("dyn", [value]) => return Ok(value.clone()),
        _ => {}
    }
    args.iter().try_for_each(|arg| budget.spend_on(arg).map(drop))?;
    budget.spend(growth(name, args))?;
    let result = match (name, args) {
        ("size", [Value::Text(text)]) => (text.chars().count() as u64).into(),
        ("sum", [Value::List(items)]) => {
            items.iter().try_fold(Value::Int(0), |sum, item| Operator::Add.apply(&sum, item, budget))?
        }
        ("sort", [Value::List(items)]) => operators::sort_by(items, items)?,
        ("distinct", [Value::List(items)]) => {
            let mut seen = std::collections::BTreeSet::new();
            let identity = |item: &Value| match item {
                Value::Float(n) if n.fract() == 0.0 => format!("{n:.0}"),
                other => other.to_string(),
            };
            items.iter().filter(|item| seen.insert(identity(item))).cloned().collect()
        }
        ("toJson", [value]) => as_plain(value)?.as_ref().unwrap_or(value).to_string().into(),
        ("fromJson", [Value::Text(json)]) => Value::from_json(json).or_else(|why| wrong(format!("fromJson: {why}")))?,
        // CEL's own form first; then the manifest's, which also has days.
        ("duration", [Value::Text(text)]) => delegate(name, method, args)
            .or_else(|_| crate::parse_duration(text).map(super::duration_value).or_else(wrong))?,
        ("math.greatest", _) => extreme(args, Ordering::Greater)?,
        ("math.least", _) => extreme(args, Ordering::Less)?,
        ("math.ceil" | "math.floor" | "math.round" | "math.trunc", [whole @ Value::Int(_)]) => whole.clone(),
        _ => delegate(name, method, args)?,
    };
    budget.spend_on(&result)?;
    Ok(result)
}

/// The memory that a call may take beyond the size of its arguments, to be paid for before it is taken.
fn growth(name: &str, args: &[Value]) -> usize {
    const ELEMENT: usize = 64;
    match (name, args) {
        ("replace", [Value::Text(text), Value::Text(old), Value::Text(new), ..]) => {
            text.matches(&**old).count().saturating_mul(new.len())
        }
        ("join", [Value::List(items), Value::Text(separator)]) => items.len().saturating_mul(separator.len()),
        ("split", [Value::Text(text), Value::Text(separator), ..]) => text.matches(&**separator).count() * ELEMENT,
        ("lists.range", [Value::Int(count)]) => usize::try_from(*count).unwrap_or(0).saturating_mul(ELEMENT),
        _ => 0,
    }
}

fn extreme(args: &[Value], wanted: Ordering) -> Result<Value, EvalError> {
    let items = if let [Value::List(items)] = args { items } else { args };
    let Some((first, rest)) = items.split_first() else { return wrong("an empty list has no greatest or least item") };
    let better = |best, item| Ok(if operators::compare(item, best)? == wanted { item } else { best });
    rest.iter().try_fold(first, better).cloned()
}

fn delegate(name: &str, method: bool, args: &[Value]) -> Result<Value, EvalError> {
    let mut context = cel::Context::with_env(ENV.clone());
    let mut operands = Vec::new();
    for (at, arg) in args.iter().enumerate() {
        context.add_variable_from_value(format!("a{at}"), to_cel(arg));
        operands.push(IdedExpr { id: 0, expr: Ast::Ident(format!("a{at}")) });
    }
    let target = method.then(|| Box::new(operands.remove(0)));
    let call = IdedExpr { id: 0, expr: Ast::Call(CallExpr { func_name: name.into(), target, args: operands }) };
    // The arguments may be a guest's, and no value of a guest's may bring the host down.
    match catch_unwind(AssertUnwindSafe(|| context.resolve(&call))) {
        Ok(Ok(value)) => Ok(from_cel(&value)),
        Ok(Err(cel::ExecutionError::NoSuchOverload(_) | cel::ExecutionError::UndeclaredReference(_))) | Err(_) => {
            let kinds: Vec<_> = args.iter().map(Value::kind).collect();
            wrong(format!("`{}` does not work on {}", name.trim_matches('_'), kinds.join(" and ")))
        }
        Ok(Err(cel::ExecutionError::FunctionError { message, .. })) => wrong(format!("`{name}`: {message:.300}")),
        Ok(Err(error)) => wrong(error.to_string().chars().take(300).collect::<String>()),
    }
}

fn to_cel(value: &Value) -> cel::Value {
    match value {
        Value::Null => cel::Value::Null,
        Value::Bool(value) => cel::Value::Bool(*value),
        Value::Int(n) => cel::Value::Int(*n),
        Value::UInt(n) => cel::Value::UInt(*n),
        Value::Float(n) => cel::Value::Float(*n),
        Value::Text(text) => cel::Value::String(text.to_string().into()),
        Value::List(items) => cel::Value::List(Arc::new(items.iter().map(to_cel).collect())),
        Value::Map(map) => {
            let entries = map.entries().iter().map(|(key, value)| (Key::String(key.to_string().into()), to_cel(value)));
            cel::Value::Map(cel::objects::Map { map: Arc::new(entries.collect()) })
        }
        Value::Cel(other) => (**other).clone(),
    }
}

fn from_cel(value: &cel::Value) -> Value {
    match value {
        cel::Value::Null => Value::Null,
        cel::Value::Bool(value) => Value::Bool(*value),
        cel::Value::Int(n) => Value::Int(*n),
        cel::Value::UInt(n) => (*n).into(),
        cel::Value::Float(n) => Value::Float(*n),
        cel::Value::String(text) => text.as_str().into(),
        cel::Value::List(items) => items.iter().map(from_cel).collect(),
        cel::Value::Map(map) => Value::map(map.map.iter().map(|(key, value)| (key.to_string(), from_cel(value)))),
        other => Value::Cel(other.clone().into()),
    }
}

/// CEL's JSON forms: a duration is `"1.5s"`, a timestamp is RFC 3339, and bytes are base64.
pub(crate) fn as_json(value: &cel::Value) -> Option<Value> {
    match value {
        cel::Value::Duration(duration) => Some(format!("{}s", duration.as_seconds_f64()).into()),
        cel::Value::Timestamp(time) => Some(time.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true).into()),
        cel::Value::Bytes(_) => delegate("base64.encode", false, &[Value::Cel(value.clone().into())]).ok(),
        _ => None,
    }
}

/// `value` with only JSON in it, or `None` if it is so already.
pub(super) fn as_plain(value: &Value) -> Result<Option<Value>, EvalError> {
    fn is_plain(value: &Value) -> bool {
        match value {
            Value::Float(n) => n.is_finite(),
            Value::Cel(_) => false,
            Value::List(items) => items.iter().all(is_plain),
            other => other.entries().iter().all(|(_, value)| is_plain(value)),
        }
    }
    let plain = |value: &Value| Ok(as_plain(value)?.unwrap_or_else(|| value.clone()));
    match value {
        _ if is_plain(value) => Ok(None),
        Value::List(items) => items.iter().map(plain).collect::<Result<_, _>>().map(Some),
        Value::Map(map) => {
            let entries = map.entries().iter().map(|(key, value)| Ok((key.clone(), plain(value)?)));
            Ok(Some(Value::Map(entries.collect::<Result<_, EvalError>>()?)))
        }
        Value::Cel(other) => as_json(other).map_or_else(|| wrong("the result has no JSON form"), |json| Ok(Some(json))),
        _ => wrong("the result is infinite or not a number, which JSON cannot hold"),
    }
}
