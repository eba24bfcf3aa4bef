//! Makes valid manifests out of the whole language.

use fastrand::Rng;

pub fn manifests(seed: u64, is_calm: bool) -> [String; 2] {
    let mut writer = Writer { rng: Rng::with_seed(seed), is_calm, steps: 0, is_child: false };
    let main = writer.workflow();
    writer.is_child = true;
    [main, writer.workflow()]
}

struct Writer {
    rng: Rng,
    is_calm: bool,
    steps: usize,
    is_child: bool,
}

#[derive(Clone, Copy, Default)]
struct Around {
    depth: usize,
    in_loop: bool,
    in_undo: bool,
}

impl Writer {
    fn one_in(&mut self, n: u32) -> bool {
        self.rng.u32(..n) == 0
    }

    /// For what makes the order of events matter.
    fn rarely_if_wild(&mut self, n: u32) -> bool {
        !self.is_calm && self.one_in(n)
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.rng.usize(..choices.len())]
    }

    fn workflow(&mut self) -> String {
        let (mut header, steps) = self.group(Around { depth: usize::from(self.is_child), ..Around::default() }, true);
        header.extend(self.rarely_if_wild(10).then(|| "timeout = '300ms'".into()));
        let outputs = self.pick(&["{}", "{ a = '${state.a}' }", "{ all = '${state}' }"]);
        let plugins = "{ pure = 'p.wasm', world = { path = 'p.wasm', allow = { write = 'out' } } }";
        format!(
            "workflow = {{ {} }}\nplugins = {plugins}\nstate = {{ a = 0, b = 0 }}\noutputs = {outputs}\n[steps]\n{}\n",
            header.join(", "),
            steps.join("\n")
        )
    }

    fn group(&mut self, around: Around, is_top: bool) -> (Vec<String>, Vec<String>) {
        let count = self.rng.usize(1..=if around.depth == 0 { 5 } else { 3 });
        let mode = if self.rarely_if_wild(6) {
            "race"
        } else {
            self.pick(&["graph", "graph", "graph", "sequence", "sequence", "choice"])
        };
        let mut header = vec![format!("mode = '{mode}'")];
        header.extend(self.one_in(5).then(|| format!("concurrency = {}", self.rng.u8(1..3))));
        header.extend(self.rarely_if_wild(6).then(|| "fail-fast = true".into()));
        header.extend((mode == "race" && count > 1 && self.one_in(3)).then(|| "winners = 2".into()));
        let (mut names, mut steps) = (Vec::new(), Vec::new());
        for _ in 0..count {
            let (name, keys) = self.member(mode, &names, around);
            steps.push(format!("{name} = {{ {} }}", keys.join(", ")));
            names.push(name);
        }
        for phase in ["init", "defer"] {
            if is_top && self.one_in(4) {
                let (name, keys) = self.member("graph", &[], around);
                steps.push(format!("{name} = {{ phase = '{phase}', {} }}", keys.join(", ")));
            }
        }
        (header, steps)
    }

    fn member(&mut self, mode: &str, earlier: &[String], mut around: Around) -> (String, Vec<String>) {
        self.steps += 1;
        let (name, mut keys) = (format!("s{}", self.steps), vec!["description = ''".to_owned()]);
        let (needs, beside): (Vec<_>, Vec<_>) = match mode {
            "graph" => earlier.iter().partition(|_| self.one_in(2)),
            "sequence" => (earlier.iter().collect(), Vec::new()),
            _ => Default::default(),
        };
        keys.extend((mode == "graph").then(|| format!("needs = {needs:?}")));
        keys.extend(self.one_in(4).then(|| {
            format!(
                "when = '{}'",
                self.pick(&["none-failed", "any-succeeded", "any-failed", "always", "always", "canceled"])
            )
        }));
        keys.extend(
            self.one_in(if mode == "choice" { 2 } else { 8 })
                .then(|| format!("if = '{}'", self.pick(&["true", "false", "state.a % 2 == 0"]))),
        );
        if !needs.is_empty() && (mode == "sequence" || !self.is_calm) && self.one_in(6) {
            keys.push(format!(
                "back = {{ to = '{}', if = 'state.b < 2', max = 2 }}",
                needs[self.rng.usize(..needs.len())]
            ));
        }
        if self.rarely_if_wild(10) {
            let farthest = if around.in_undo { "group" } else { "workflow" };
            keys.push(format!(
                "exit = '{}'",
                self.pick(&["group", if around.in_loop { "loop" } else { "group" }, farthest])
            ));
        }
        match self.rng.u8(..12) {
            0 | 1 => {
                keys.push(format!("each = {}", self.pick(&["[]", "[1]", "[1, 2]", "[1, 2, 3]", "'${[state.a, 7]}'"])))
            }
            2 | 3 if !beside.is_empty() => {
                keys.push(format!("stream = {:?}", &beside[..if self.is_calm { 1 } else { beside.len() }]))
            }
            4 | 5 => {
                around.in_loop = true;
                keys.push(format!(
                    "repeat = {{ {} }}",
                    self.pick(&[
                        "times = 2",
                        "while = 'state.b < 2', max = 2",
                        "until = 'round >= 1', delay = '20ms'",
                        "times = 0"
                    ])
                ));
            }
            _ => {}
        }
        // With needs, the other step might be upstream after all.
        match beside.first().filter(|_| needs.is_empty() && self.one_in(5)) {
            Some(other) => keys.push(format!("wait = {{ until = \"steps.{other}.status in ['succeeded', 'failed', 'skipped', 'blocked', 'canceled']\" }}")),
            None => keys.extend(self.action(around)),
        }
        let read = needs.last().map_or("1".to_owned(), |need| format!("steps.{need}.status"));
        keys.extend(self.one_in(5).then(|| format!("output = '${{[state.a, {read}]}}'")));
        keys.extend(self.one_in(3).then(|| {
            format!(
                "set = {{ {} }}",
                self.pick(&["a = '${state.a + 1}'", "b = '${state.b + 1}'", "b = '${state.b + 1}'", "a = 5"])
            )
        }));
        keys.extend(self.one_in(5).then(|| "retry = { attempts = 2, delay = '10ms' }".into()));
        keys.extend(self.rarely_if_wild(10).then(|| format!("{} = '50ms'", self.pick(&["timeout", "total-timeout"]))));
        let deeper = Around { depth: around.depth + 1, ..around };
        keys.extend(self.one_in(6).then(|| format!("catch = {{ {} }}", self.action(deeper).join(", "))));
        if self.one_in(3) {
            let action = Some(self.action(Around { in_undo: true, in_loop: false, ..deeper }))
                .filter(|action| !action.is_empty() && self.one_in(4));
            keys.push(format!(
                "undo = {{ {} }}",
                action
                    .map_or(format!("uses = 'world/undo', with = {{ of = '${{[output, {read}]}}' }}"), |action| action
                        .join(", "))
            ));
        }
        (name, keys)
    }

    fn action(&mut self, around: Around) -> Vec<String> {
        let one = |key: &str| vec![key.to_owned()];
        match self.rng.u8(..20) {
            0 | 1 => Vec::new(),
            2..=5 if around.depth < 2 => {
                let (header, steps) = self.group(Around { depth: around.depth + 1, ..around }, false);
                [header, vec![format!("steps = {{ {} }}", steps.join(", "))]].concat()
            }
            6 if !self.is_child => one("workflow = 'child.toml'"),
            7 if !self.is_child && self.one_in(3) => one("workflow = 'child.toml', detach = true"),
            8 => one("sleep = '40ms'"),
            9 => one(self.pick(&[
                "wait = 'go'",
                "wait = { signal = 'age', accept = 'signal > 0', reply = '${signal}' }",
                "pause = 'look'",
            ])),
            _ => vec![format!("uses = '{}/work'", self.pick(&["pure", "world"]))],
        }
    }
}
