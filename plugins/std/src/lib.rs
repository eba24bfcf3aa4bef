//! The `std` plugin, which is built into wfhost. It runs in the sandbox like any other, under the same grants.

mod basics;
mod data;
mod files;
mod http;

wfhost_sdk::plugin!(
    basics::print,
    basics::fail,
    basics::skip,
    basics::cancel,
    basics::now,
    basics::uuid,
    basics::random,
    data::hash,
    data::json_parse,
    data::json_format,
    http::http,
    files::read,
    files::write,
    files::list,
    files::remove,
);

use wfhost_sdk::{Error, Value};

/// A string as it is, and anything else as JSON.
fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn invalid(message: impl std::fmt::Display) -> Error {
    Error::new("invalid-input", message)
}
