//! The keys that each table of a manifest takes.

pub(crate) type Keys = &'static [&'static [&'static str]];

pub(crate) const TOP: Keys = &[&["workflow", "inputs", "state", "outputs", "plugins", "defaults", "secrets", "steps"]];
pub(crate) const WORKFLOW: Keys = &[&["name", "description", "include", "phases", "timeout"], GROUP];
pub(crate) const INPUT: Keys = &[&["type", "default", "description", "enum"]];
pub(crate) const PLUGIN: Keys =
    &[&["path", "oci", "sha256", "allow", "state", "concurrency", "queue", "rate", "breaker"], CALL];
pub(crate) const DEFAULTS: Keys = &[CALL];
pub(crate) const SECRET: Keys = &[&["env", "file", "hosts", "reveal"]];
pub(crate) const STEP: Keys = &[
    ACTIONS,
    &["description", "needs", "when", "if", "phase", "output", "set", "each", "as", "stream", "repeat"],
    &["back", "exit", "catch", "undo"],
    ATTEMPTS,
    CALL,
    GROUP,
];
pub(crate) const CATCH: Keys = &[ACTIONS, &["on", "output", "set"], ATTEMPTS, CALL, GROUP];
pub(crate) const UNDO: Keys = &[ACTIONS, ATTEMPTS, CALL, GROUP];
pub(crate) const ALLOW: Keys = &[&["read", "write", "http", "env"]];
pub(crate) const STATE_ACCESS: Keys = &[&["read", "write"]];
pub(crate) const BREAKER: Keys = &[&["failures", "cooldown"]];
pub(crate) const RETRY: Keys = &[&["attempts", "delay", "factor", "max-delay", "jitter", "on", "unless"]];
pub(crate) const REPEAT: Keys = &[&["times", "while", "until", "max", "delay"]];
pub(crate) const BACK: Keys = &[&["to", "if", "max"]];
pub(crate) const SLEEP: Keys = &[&["until"]];
pub(crate) const WAIT: Keys = &[&["signal", "accept", "reply", "until"]];

pub(crate) const ACTIONS: &[&str] = &["uses", "steps", "workflow", "sleep", "wait", "pause"];
const ATTEMPTS: &[&str] = &["with", "detach", "total-timeout", "allow", "state", "cache"];
const CALL: &[&str] = &["fuel", "memory", "timeout", "retry"];
const GROUP: &[&str] = &["mode", "winners", "concurrency", "fail-fast"];

/// What other engines call a key, and what it is here.
pub(crate) const ELSEWHERE: &[(&str, &str)] = &[
    ("after", "needs"),
    ("args", "with"),
    ("depends", "needs"),
    ("depends-on", "needs"),
    ("depends_on", "needs"),
    ("dependencies", "needs"),
    ("for-each", "each"),
    ("for_each", "each"),
    ("foreach", "each"),
    ("input", "with"),
    ("inputs", "with"),
    ("jobs", "steps"),
    ("params", "with"),
    ("retries", "retry"),
    ("run", "uses"),
    ("tasks", "steps"),
];
