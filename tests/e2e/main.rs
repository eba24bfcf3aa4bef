//! End-to-end tests that need more than a case file can say: servers, kills, faults, terminals and odd files.

mod costs;
mod docs;
mod examples;
mod faults;
mod files;
mod fixture;
mod guests;
mod http;
mod kills;
mod other_tools;
mod server;
#[path = "../support/mod.rs"]
mod support;
