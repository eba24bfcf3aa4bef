//! The keys that each table of a manifest takes. The reader and the JSON Schema are both made from these.

use Shape::*;

pub(crate) type Keys = &'static [&'static [Key]];

/// A name, the form of its value, and what it is for.
pub(crate) struct Key(pub &'static str, pub Shape, pub &'static str);

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Any,
    Text,
    Whole,
    Number,
    Flag,
    Word(&'static [&'static str]),
    Table(Keys),
    /// By way of a name, since a step holds steps.
    Step,
    /// A table with keys of the user's choosing.
    Named(&'static Shape),
    OneOrMany(&'static Shape),
    Either(&'static [Shape]),
}

const NAMES: Shape = OneOrMany(&Text);
const AMOUNT: Shape = Either(&[Text, Whole]);
const CONDITION: Shape = Either(&[Text, Flag]);
const FOLDERS: Shape = Either(&[NAMES, Named(&Text)]);
const DESCRIPTION: Key = Key("description", Text, "What it is for.");
const ON: Key = Key("on", NAMES, "The error kinds that this is for.");
const MAX: Key = Key("max", Whole, "The most times, after which it fails with `loop-limit`: 1000.");
const TIMEOUT: Key = Key("timeout", Text, "The longest that one attempt may take, such as \"30s\".");
const SHAPING: &[Key] = &[
    Key("output", Any, "Replaces the action's output."),
    Key("set", Named(&Any), "Writes to state, if the step succeeds."),
];

pub(crate) const TOP: Keys = &[&[
    Key("workflow", Table(WORKFLOW), "The workflow's name, and how its top-level steps run."),
    Key("inputs", Named(&Table(INPUT)), "What a run is given."),
    Key("state", Named(&Any), "The first values of state."),
    Key("outputs", Named(&Any), "What a run gives back."),
    Key("plugins", Named(&Either(&[Text, Table(PLUGIN)])), "WebAssembly files, by the names that `uses` calls them."),
    Key("defaults", Table(DEFAULTS), "For every `uses` step."),
    Key("secrets", Named(&Table(SECRET)), "Values that are never stored or shown."),
    Key("steps", Named(&Step), "The steps, by id."),
    Key("triggers", OneOrMany(&Table(TRIGGER)), "What starts runs under `wfhost serve`."),
    Key("tests", OneOrMany(&Table(TEST)), "For `wfhost test`."),
]];
pub(crate) const WORKFLOW: Keys = &[
    &[
        Key("name", Text, "By default, the file's stem."),
        Key("include", NAMES, "Files whose plugins, secrets, defaults and steps are added first."),
        Key("phases", NAMES, "In place of init, main and defer."),
        DESCRIPTION,
        TIMEOUT,
    ],
    GROUP,
];
pub(crate) const INPUT: Keys = &[&[
    Key("type", Word(&["string", "integer", "number", "boolean", "array", "object", "any"]), "By default, any."),
    Key("default", Any, "Without one, the input is required."),
    Key("enum", Any, "The only values that it may have."),
    DESCRIPTION,
]];
pub(crate) const PLUGIN: Keys = &[
    &[
        Key("path", Text, "A .wasm file, relative to this one."),
        Key("oci", Text, "A reference such as registry/name:tag."),
        Key("sha256", Text, "The digest that its bytes must have."),
        Key("concurrency", Whole, "The most attempts at once, across all runs of the process."),
        Key("queue", Whole, "The most attempts that may wait; more fail with `bulkhead-full`."),
        Key("rate", Text, "The most attempts in a period, such as \"10/s\"."),
        Key("breaker", Table(BREAKER), "Stops calling it after failures in a row."),
    ],
    ACCESS,
    CALL,
];
pub(crate) const DEFAULTS: Keys = &[CALL];
pub(crate) const SECRET: Keys = &[&[
    Key("env", Text, "The variable that holds it."),
    Key("file", Text, "The file that holds it."),
    Key("hosts", NAMES, "The origins whose requests may carry it."),
    Key("reveal", Flag, "Hands the value itself to the plugin."),
]];
pub(crate) const STEP: Keys = &[
    ACTIONS,
    &[
        Key("needs", NAMES, "The steps of this group that must end first."),
        Key(
            "when",
            Word(&["succeeded", "none-failed", "any-succeeded", "any-failed", "always", "canceled"]),
            "How its needs must have ended.",
        ),
        Key("if", CONDITION, "Skips the step unless this holds."),
        Key("phase", Text, "init, main or defer."),
        Key("each", Any, "Runs the action for each item of a list or a map."),
        Key("as", Text, "Another name for `item`."),
        Key("stream", NAMES, "Runs the action for each item that these steps emit."),
        Key("repeat", Table(REPEAT), "Runs the action in rounds."),
        Key("back", Table(BACK), "After success, returns to an earlier step."),
        Key("exit", Word(&["group", "loop", "workflow"]), "After success, ends this early and well."),
        Key("catch", OneOrMany(&Table(CATCH)), "Runs in the step's place when its attempts are used up."),
        Key("undo", Table(UNDO), "Takes its work back if the run fails or is canceled."),
        DESCRIPTION,
    ],
    SHAPING,
    ATTEMPTS,
    ACCESS,
    CALL,
    GROUP,
];
pub(crate) const CATCH: Keys = &[ACTIONS, &[ON], SHAPING, ATTEMPTS, ACCESS, CALL, GROUP];
pub(crate) const UNDO: Keys = &[ACTIONS, ATTEMPTS, ACCESS, CALL, GROUP];
pub(crate) const ALLOW: Keys = &[&[
    Key("read", FOLDERS, "Folders to read: a list, or a table from the guest's path to the host's."),
    Key("write", FOLDERS, "Folders to read and write."),
    Key("http", NAMES, "Origins to make requests to."),
    Key("env", NAMES, "Variables to pass in."),
]];
pub(crate) const STATE_ACCESS: Keys =
    &[&[Key("read", NAMES, "Other keys read as absent."), Key("write", NAMES, "A write to another key is `denied`.")]];
pub(crate) const BREAKER: Keys = &[&[
    Key("failures", Whole, "How many in a row open it."),
    Key("cooldown", Text, "How long until one call is let through."),
]];
pub(crate) const RETRY: Keys = &[&[
    Key("attempts", TRIES, "All tries, the first included: 3."),
    Key("delay", Text, "Before the second try: 100ms."),
    Key("factor", Number, "By which the delay grows: 2."),
    Key("max-delay", Text, "The longest delay: 1m."),
    Key("jitter", Flag, "Shortens each delay by up to half: true."),
    Key("unless", CONDITION, "Gives up if this holds."),
    ON,
]];
const TRIES: Shape = Either(&[Whole, Word(&["unlimited"])]);
pub(crate) const REPEAT: Keys = &[&[
    Key("times", AMOUNT, "The number of rounds."),
    Key("while", CONDITION, "Looked at before each round."),
    Key("until", CONDITION, "Looked at after each round."),
    Key("delay", Text, "Between rounds."),
    MAX,
]];
pub(crate) const BACK: Keys =
    &[&[Key("to", Text, "A step upstream of this one."), Key("if", CONDITION, "Jumps only if this holds."), MAX]];
pub(crate) const SLEEP: Keys = &[&[Key("until", Any, "An RFC 3339 time.")]];
pub(crate) const WAIT: Keys = &[&[
    Key("signal", Text, "The signal's name."),
    Key("accept", CONDITION, "Refuses a signal unless this holds."),
    Key("reply", Any, "A value for the sender."),
    Key("until", CONDITION, "A condition on other steps, in place of a signal."),
]];
pub(crate) const TRIGGER: Keys = &[&[
    Key("cron", Text, "When to start a run, such as \"0 9 * * MON-FRI\". A sixth field, in front, is for seconds."),
    Key("timezone", Text, "Such as \"Europe/Berlin\". By default, UTC."),
    Key("overlap", Word(&["skip", "wait", "allow"]), "For a time that comes while an earlier one's run goes on."),
    Key("missed", Word(&["latest", "all", "skip"]), "Which of the times that passed unfired are made up for."),
    Key("webhook", Text, "Starts a run for each signed POST to /hooks/NAME."),
    Key("secret", Text, "The name of the secret that the body is signed with."),
    Key("signature-header", Text, "The header with the body's HMAC-SHA256. By default, X-Hub-Signature-256."),
    Key("key", Text, "Deliveries with the same key give the same run."),
    Key("inputs", Named(&Any), "The run's inputs. They may read `trigger`."),
    DESCRIPTION,
]];
pub(crate) const TEST: Keys = &[&[
    Key("name", Text, "What it shows."),
    Key("inputs", Named(&Any), "The run's inputs."),
    Key(
        "mock",
        Named(&Either(&[OneOrMany(&Table(MOCK)), Named(&Any)])),
        "By a step's path: its result, or its results in turn.",
    ),
    Key("signals", OneOrMany(&Table(SIGNAL)), "To send to the run."),
    Key("expect", NAMES, "Conditions over `outputs`, `steps` and `run`."),
]];
pub(crate) const MOCK: Keys = &[&[
    Key("output", Any, "It succeeds with this."),
    Key("state", Named(&Any), "It also writes these."),
    Key("error", Either(&[Text, Table(MOCK_ERROR)]), "It fails with this kind, or this error."),
    Key("skip", Flag, "It is skipped."),
]];
pub(crate) const MOCK_ERROR: Keys = &[&[
    Key("kind", Text, "By default, `error`."),
    Key("message", Text, "What went wrong."),
    Key("details", Any, "For `error.details`."),
    Key("retryable", Flag, "By default, true."),
]];
pub(crate) const SIGNAL: Keys = &[&[
    Key("name", Text, "The signal's name."),
    Key("payload", Any, "By default, null."),
    Key("at", Text, "How long after the start."),
]];

const ACTIONS: &[Key] = &[
    Key("uses", Text, "Calls an activity: plugin/name."),
    Key("steps", Named(&Step), "Runs a group."),
    Key("workflow", Text, "Runs another manifest as a child."),
    Key("sleep", Either(&[Text, Table(SLEEP)]), "Waits for a time."),
    Key("wait", Either(&[Text, Table(WAIT)]), "Waits for a signal, or until a condition holds."),
    Key("pause", Text, "Waits for `wfhost unpause`, and says why."),
];
const ATTEMPTS: &[Key] = &[
    Key("with", Any, "The activity's input, or the child's inputs."),
    Key("detach", Flag, "Starts the child as a run of its own."),
    Key("total-timeout", Text, "The longest that all attempts may take together."),
    Key("cache", Either(&[Flag, Text]), "Reuses an earlier result: for ever, or for this long."),
];
const ACCESS: &[Key] = &[
    Key("allow", Table(ALLOW), "What the plugin may reach."),
    Key("state", Table(STATE_ACCESS), "The state keys that the plugin may touch."),
];
const CALL: &[Key] = &[
    Key("fuel", AMOUNT, "The most computation for one attempt: \"100G\"."),
    Key("memory", AMOUNT, "The most memory for one attempt: \"512MiB\"."),
    Key("retry", OneOrMany(&Either(&[TRIES, Table(RETRY)])), "How many tries in all, or how to retry."),
    TIMEOUT,
];
const GROUP: &[Key] = &[
    Key("mode", Word(&["graph", "sequence", "choice", "race"]), "How the group's steps run."),
    Key("winners", Whole, "How many steps of a race must succeed: 1."),
    Key("concurrency", Whole, "The most activities at once inside it."),
    Key("fail-fast", Either(&[Flag, NAMES]), "Cancels the rest at the first failure, or the first of these kinds."),
];

pub(crate) fn names(keys: Keys) -> impl Iterator<Item = &'static str> {
    keys.iter().flat_map(|keys| keys.iter().map(|key| key.0))
}

pub(crate) fn is_action(name: &str) -> bool {
    names(&[ACTIONS]).any(|action| action == name)
}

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
