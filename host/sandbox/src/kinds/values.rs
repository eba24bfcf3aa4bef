//! WIT values to and from JSON, and their types as JSON Schemas. The table is in docs/plugins.md.

use serde_json::{Map, Value, json};
use wasmtime::component::{Type, Val};

const NOT_NUMBERS: [(&str, f64); 3] =
    [("NaN", f64::NAN), ("Infinity", f64::INFINITY), ("-Infinity", f64::NEG_INFINITY)];

#[derive(Debug, thiserror::Error)]
#[error("it takes or returns {0}, which has no JSON form and could not outlive the attempt's instance")]
pub(super) struct Unmappable(&'static str);

fn integer_range(kind: &Type) -> Option<(i128, i128)> {
    Some(match kind {
        Type::S8 => (i8::MIN.into(), i8::MAX.into()),
        Type::U8 => (0, u8::MAX.into()),
        Type::S16 => (i16::MIN.into(), i16::MAX.into()),
        Type::U16 => (0, u16::MAX.into()),
        Type::S32 => (i32::MIN.into(), i32::MAX.into()),
        Type::U32 => (0, u32::MAX.into()),
        Type::S64 => (i64::MIN.into(), i64::MAX.into()),
        Type::U64 => (0, u64::MAX.into()),
        _ => return None,
    })
}

pub(super) fn schema(kind: &Type) -> Result<Value, Unmappable> {
    let tagged = |name: &str, payload: Option<Type>| match payload {
        Some(payload) => Ok(
            json!({ "type": "object", "properties": { name: schema(&payload)? }, "required": [name], "additionalProperties": false }),
        ),
        None => Ok::<_, Unmappable>(json!({ "const": name })),
    };
    let tuple = |kinds: Vec<Type>| {
        let items = kinds.iter().map(schema).collect::<Result<Vec<_>, _>>()?;
        Ok(json!({ "type": "array", "minItems": items.len(), "maxItems": items.len(), "prefixItems": items }))
    };
    Ok(match kind {
        Type::Bool => json!({ "type": "boolean" }),
        Type::Float32 | Type::Float64 => {
            json!({ "anyOf": [{ "type": "number" }, { "type": "string", "enum": NOT_NUMBERS.map(|(name, _)| name) }] })
        }
        Type::Char => json!({ "type": "string", "minLength": 1, "maxLength": 1 }),
        Type::String => json!({ "type": "string" }),
        Type::List(list) if list.ty() == Type::U8 => {
            json!({ "type": ["array", "string"], "items": schema(&Type::U8)? })
        }
        Type::List(list) => json!({ "type": "array", "items": schema(&list.ty())? }),
        Type::FixedLengthList(list) => {
            json!({ "type": "array", "items": schema(&list.ty())?, "minItems": list.len(), "maxItems": list.len() })
        }
        Type::Map(map) => json!({ "type": "object", "additionalProperties": schema(&map.value())? }),
        Type::Record(record) => object_schema(record.fields().map(|field| (field.name, field.ty)))?,
        Type::Tuple(kinds) => tuple(kinds.types().collect())?,
        Type::Variant(variant) => {
            json!({ "oneOf": variant.cases().map(|case| tagged(case.name, case.ty)).collect::<Result<Vec<_>, _>>()? })
        }
        Type::Enum(cases) => json!({ "type": "string", "enum": cases.names().collect::<Vec<_>>() }),
        Type::Flags(flags) => {
            json!({ "type": "array", "items": { "type": "string", "enum": flags.names().collect::<Vec<_>>() } })
        }
        Type::Option(option) if matches!(option.ty(), Type::Option(_)) => {
            json!({ "anyOf": [tagged("some", Some(option.ty()))?, { "type": "null" }] })
        }
        Type::Option(option) => json!({ "anyOf": [schema(&option.ty())?, { "type": "null" }] }),
        Type::Result(result) => json!({ "oneOf": [tagged("ok", result.ok())?, tagged("err", result.err())?] }),
        Type::Own(_) | Type::Borrow(_) => return Err(Unmappable("a resource")),
        other => {
            let (least, most) = integer_range(other).ok_or(Unmappable("a future, a stream or an error context"))?;
            json!({ "type": "integer", "minimum": least as i64, "maximum": most as u64 })
        }
    })
}

pub(super) fn object_schema<'a>(fields: impl Iterator<Item = (&'a str, Type)>) -> Result<Value, Unmappable> {
    let (mut properties, mut required) = (Map::new(), Vec::new());
    for (name, kind) in fields {
        properties.insert(name.to_owned(), schema(&kind)?);
        required.extend((!matches!(kind, Type::Option(_))).then_some(name));
    }
    Ok(json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false }))
}

/// An error continues a path that began with a backquote: ``.lines.0` must be …``.
type Converted<T> = Result<T, String>;

fn within<T>(key: impl std::fmt::Display, result: Converted<T>) -> Converted<T> {
    result.map_err(|why| format!(".{key}{why}"))
}

pub(super) fn fields_from_json<'a>(
    fields: impl Iterator<Item = (&'a str, Type)>,
    value: &Value,
) -> Converted<Vec<(String, Val)>> {
    let (fields, given): (Vec<_>, _) = (fields.collect(), value.as_object().ok_or("` must be a map")?);
    if let Some(unknown) = given.keys().find(|key| !fields.iter().any(|(name, _)| name == key)) {
        let names: Vec<_> = fields.iter().map(|(name, _)| *name).collect();
        return Err(format!("` takes no key `{unknown:.100}`; its keys are: {}", names.join(", ")));
    }
    let field = |(name, kind): &(&str, Type)| match (given.get(*name), kind) {
        (None, Type::Option(_)) => Ok((name.to_string(), Val::Option(None))),
        (None, _) => Err(format!("` lacks the key `{name}`")),
        (Some(value), _) => Ok((name.to_string(), within(name, from_json(kind, value))?)),
    };
    fields.iter().map(field).collect()
}

fn from_json(kind: &Type, value: &Value) -> Converted<Val> {
    let must_be = |what: &str| format!("` must be {what}, not {:.60}", value.to_string());
    let items = |length: Option<usize>, kind_at: &dyn Fn(usize) -> Type| {
        let items = value.as_array().filter(|items| length.is_none_or(|length| items.len() == length));
        let items =
            items.ok_or_else(|| must_be(&length.map_or("a list".into(), |length| format!("a list of {length}"))))?;
        items
            .iter()
            .enumerate()
            .map(|(at, item)| within(at, from_json(&kind_at(at), item)))
            .collect::<Converted<Vec<_>>>()
    };
    let float = || {
        value
            .as_f64()
            .or(NOT_NUMBERS.iter().find(|(name, _)| value == name).map(|(_, n)| *n))
            .ok_or_else(|| must_be("a number"))
    };
    Ok(match (kind, value) {
        (Type::Bool, _) => Val::Bool(value.as_bool().ok_or_else(|| must_be("true or false"))?),
        (Type::Float32, _) => Val::Float32(float()? as f32),
        (Type::Float64, _) => Val::Float64(float()?),
        (Type::Char, _) => {
            Val::Char(value.as_str().and_then(|text| text.parse().ok()).ok_or_else(|| must_be("one character"))?)
        }
        (Type::String, _) => Val::String(value.as_str().ok_or_else(|| must_be("a string"))?.to_owned()),
        (Type::List(list), Value::String(text)) if list.ty() == Type::U8 => {
            Val::List(text.bytes().map(Val::U8).collect())
        }
        (Type::List(list), _) => Val::List(items(None, &|_| list.ty())?),
        (Type::FixedLengthList(list), _) => Val::FixedLengthList(items(Some(list.len() as usize), &|_| list.ty())?),
        (Type::Tuple(tuple), _) => {
            let kinds: Vec<_> = tuple.types().collect();
            Val::Tuple(items(Some(kinds.len()), &|at| kinds[at].clone())?)
        }
        (Type::Map(map), _) => {
            let entry = |(key, value): (&String, _)| {
                let plain =
                    if matches!(map.key(), Type::String | Type::Char) { None } else { serde_json::from_str(key).ok() };
                within(
                    key,
                    from_json(&map.key(), &plain.unwrap_or_else(|| key.as_str().into()))
                        .and_then(|key| Ok((key, from_json(&map.value(), value)?))),
                )
            };
            Val::Map(value.as_object().ok_or_else(|| must_be("a map"))?.iter().map(entry).collect::<Converted<_>>()?)
        }
        (Type::Record(record), _) => {
            Val::Record(fields_from_json(record.fields().map(|field| (field.name, field.ty)), value)?)
        }
        (Type::Enum(cases), _) => Val::Enum(case(cases.names().map(|name| (name, None)), value)?.0),
        (Type::Variant(variant), _) => case(variant.cases().map(|case| (case.name, case.ty)), value)
            .map(|(name, payload)| Val::Variant(name, payload))?,
        (Type::Flags(flags), _) => {
            let set = value.as_array().ok_or_else(|| must_be("a list of flags"))?.iter();
            Val::Flags(
                set.map(|flag| Ok(case(flags.names().map(|name| (name, None)), flag)?.0)).collect::<Converted<_>>()?,
            )
        }
        (Type::Option(_), Value::Null) => Val::Option(None),
        (Type::Option(option), _) if matches!(option.ty(), Type::Option(_)) => {
            Val::Option(case([("some", Some(option.ty()))].into_iter(), value)?.1)
        }
        (Type::Option(option), _) => Val::Option(Some(from_json(&option.ty(), value)?.into())),
        (Type::Result(result), _) => {
            let (name, payload) = case([("ok", result.ok()), ("err", result.err())].into_iter(), value)?;
            Val::Result(if name == "ok" { Ok(payload) } else { Err(payload) })
        }
        _ => integer(kind, value).ok_or_else(|| {
            must_be(
                &integer_range(kind)
                    .map_or("a resource".into(), |(least, most)| format!("an integer from {least} to {most}")),
            )
        })?,
    })
}

fn integer(kind: &Type, value: &Value) -> Option<Val> {
    let whole = value.as_f64().filter(|n| n.fract() == 0.0 && n.abs() <= 2f64.powi(53)).map(|n| n as i128);
    let n = value.as_number()?.as_i128().or(whole)?;
    Some(match kind {
        Type::S8 => Val::S8(n.try_into().ok()?),
        Type::U8 => Val::U8(n.try_into().ok()?),
        Type::S16 => Val::S16(n.try_into().ok()?),
        Type::U16 => Val::U16(n.try_into().ok()?),
        Type::S32 => Val::S32(n.try_into().ok()?),
        Type::U32 => Val::U32(n.try_into().ok()?),
        Type::S64 => Val::S64(n.try_into().ok()?),
        Type::U64 => Val::U64(n.try_into().ok()?),
        _ => return None,
    })
}

/// `"name"` for a case without a payload, `{ "name": payload }` for one with.
fn case<'a>(
    cases: impl Iterator<Item = (&'a str, Option<Type>)>,
    value: &Value,
) -> Converted<(String, Option<Box<Val>>)> {
    let cases: Vec<_> = cases.collect();
    for (name, kind) in &cases {
        match (kind, value.as_object().filter(|entries| entries.len() == 1).and_then(|entries| entries.get(*name))) {
            (None, _) if value == name => return Ok((name.to_string(), None)),
            (Some(kind), Some(payload)) => {
                return Ok((name.to_string(), Some(within(name, from_json(kind, payload))?.into())));
            }
            _ => {}
        }
    }
    let forms: Vec<_> = cases
        .iter()
        .map(|(name, kind)| if kind.is_some() { format!("{{\"{name}\": …}}") } else { format!("\"{name}\"") })
        .collect();
    Err(format!("` must be one of {}, not {:.60}", forms.join(", "), value.to_string()))
}

pub(super) fn to_json(value: Val) -> Value {
    let tagged = |name: &str, payload: Option<Box<Val>>| {
        payload.map_or_else(|| name.into(), |payload| json!({ name: to_json(*payload) }))
    };
    let float = |n: f64| {
        NOT_NUMBERS
            .iter()
            .find(|(_, odd)| *odd == n || (odd.is_nan() && n.is_nan()))
            .map_or_else(|| n.into(), |(name, _)| (*name).into())
    };
    match value {
        Val::Bool(value) => value.into(),
        Val::S8(n) => n.into(),
        Val::U8(n) => n.into(),
        Val::S16(n) => n.into(),
        Val::U16(n) => n.into(),
        Val::S32(n) => n.into(),
        Val::U32(n) => n.into(),
        Val::S64(n) => n.into(),
        Val::U64(n) => n.into(),
        // By way of its shortest text, so that 0.1 does not become 0.10000000149011612.
        Val::Float32(n) => float(n.to_string().parse().unwrap_or(f64::NAN)),
        Val::Float64(n) => float(n),
        Val::Char(c) => c.to_string().into(),
        Val::String(text) | Val::Enum(text) => text.into(),
        Val::List(items) | Val::FixedLengthList(items) | Val::Tuple(items) => items.into_iter().map(to_json).collect(),
        Val::Map(entries) => {
            let key = |key: Value| key.as_str().map_or_else(|| key.to_string(), str::to_owned);
            entries.into_iter().map(|(name, value)| (key(to_json(name)), to_json(value))).collect()
        }
        Val::Record(fields) => fields.into_iter().map(|(name, value)| (name, to_json(value))).collect(),
        Val::Variant(name, payload) => tagged(&name, payload),
        Val::Flags(flags) => flags.into(),
        Val::Option(Some(inner)) if matches!(*inner, Val::Option(_)) => tagged("some", Some(inner)),
        Val::Option(Some(inner)) => to_json(*inner),
        Val::Result(Ok(payload)) => tagged("ok", payload),
        Val::Result(Err(payload)) => tagged("err", payload),
        // Functions with any of the others are never called.
        Val::Option(None) | Val::Resource(_) | Val::Future(_) | Val::Stream(_) | Val::ErrorContext(_) => Value::Null,
    }
}
