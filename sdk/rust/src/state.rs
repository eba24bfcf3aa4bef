//! The variables of the branch that the step runs on. An attempt sees its own writes; they last only if it succeeds.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result, host};

pub fn get<T: DeserializeOwned>(key: &str) -> Result<Option<T>> {
    decode(host::get(key), key)
}

pub fn set(key: &str, value: impl Serialize) -> Result {
    host::set(key, &encode(value)?);
    Ok(())
}

pub fn delete(key: &str) {
    host::delete(key);
}

/// In order.
pub fn keys() -> Vec<String> {
    host::keys()
}

pub(crate) fn encode(value: impl Serialize) -> Result<String> {
    serde_json::to_string(&value).map_err(|error| Error::new("invalid-output", error))
}

pub(crate) fn decode<T: DeserializeOwned>(json: Option<String>, key: &str) -> Result<Option<T>> {
    json.map(|json| serde_json::from_str(&json))
        .transpose()
        .map_err(|error| Error::new("invalid-input", format!("the value of `{key}`: {error}")))
}
