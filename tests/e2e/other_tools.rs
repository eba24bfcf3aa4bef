//! Tests that need programs beyond Rust's. `cargo test -- --ignored` runs them, and .ci/run installs what they need.

use std::net::TcpStream;

use serde_json::json;

use crate::server::free_port;
use crate::support::{Folder, Running, eventually};

fn serve(folder: &Folder, command: &str, port: u16) -> Running {
    let mut server = Running::start(&mut folder.shell(&format!("exec {command}")));
    eventually(command, || server.has_ended() || TcpStream::connect(("127.0.0.1", port)).is_ok());
    assert!(!server.has_ended(), "{}", server.wait().stderr);
    server
}

#[test]
#[ignore = "needs openssl"]
fn tls_is_checked_against_the_trusted_certificates() {
    let port = free_port();
    let folder = Folder::with(&format!(
        "steps.a = {{ uses = 'std/http', with.url = 'https://127.0.0.1:{port}/', allow.http = 'https://127.0.0.1:{port}' }}"
    ));
    let make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1";
    folder.sh(&format!("{make} -subj /CN=authority -keyout ca.key -out ca.pem")).exits(0);
    folder.sh(&format!("{make} -subj /CN=server -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE")).exits(0);
    let _server =
        serve(&folder, &format!("openssl s_server -www -accept 127.0.0.1:{port} -cert cert.pem -key key.pem"), port);
    folder.run().exits(1).says("not trusted");
    folder
        .sh("SSL_CERT_FILE=ca.pem wfhost run manifest.toml --json")
        .exits(0)
        .has(json!({ "steps": { "a": { "output": { "status": 200 } } } }));
}

#[test]
#[ignore = "needs docker-registry"]
fn a_pushed_plugin_is_pulled_once_and_then_runs_offline() {
    let port = free_port();
    let reference = format!("127.0.0.1:{port}/team/typed:1");
    let manifest = |plugin: &str| {
        format!("plugins.far = {{ {plugin} }}\nsteps.a = {{ uses = 'far/greet', with.first-name = 'you' }}\n")
    };
    let folder = Folder::with(&manifest(&format!("oci = '{reference}'")));
    let wfhost = |arguments: &str| folder.sh(&format!("WFHOST_CACHE=cache exec wfhost {arguments}"));
    folder.write(
        "registry.yml",
        format!(
            "version: 0.1\nstorage: {{ filesystem: {{ rootdirectory: {:?} }} }}\nhttp: {{ addr: '127.0.0.1:{port}' }}",
            folder.path("registry")
        ),
    );
    let registry = serve(&folder, "docker-registry serve registry.yml", port);
    wfhost("check manifest.toml").exits(2).says(&reference);
    let pushed = wfhost(&format!("plugin push typed.wasm {reference}"));
    folder.write("pinned.toml", manifest(&pushed.exits(0).stdout.trim().replace('\n', ", ")));
    folder.write("wrong.toml", manifest(&format!("oci = '{reference}', sha256 = '{}'", "0".repeat(64))));
    folder.sh("grep -rah mediaType registry").says("application/vnd.wasm.config.v0+json").says("\"application/wasm\"");
    wfhost("run wrong.toml").exits(2).says("sha256");
    wfhost("run manifest.toml --json").exits(0).says("Hello, you");
    drop(registry);
    wfhost("run manifest.toml --json").exits(0).says("Hello, you");
    wfhost("run pinned.toml --json").exits(0).says("Hello, you");
}

#[test]
#[ignore = "needs graphviz"]
fn graphviz_draws_the_graph_with_its_text_as_text() {
    let folder = Folder::with(
        r#"workflow.name = 'a "name" \N <b>'
        steps.node = { mode = "race", steps.edge.pause = 'say "} -> x [\l &lt;' }
        steps.graph = { needs = "node", if = "'\"' != ''", back.to = "node", catch.steps.inner = {} }
        steps.tidy.phase = "defer""#,
    );
    let drawn = folder.sh("wfhost graph manifest.toml | dot -Tsvg");
    drawn.exits(0).says(r"a &quot;name&quot; \N &lt;b&gt;").says(r"x [\l &amp;lt;");
    assert_eq!(drawn.stderr, "");
}

#[test]
#[ignore = "needs script, of util-linux"]
fn a_terminal_gets_a_bar_and_colours_unless_told_otherwise() {
    let folder = Folder::with(
        "steps.slow = { each = '${lists.range(8)}', concurrency = 1, uses = 'trial/sleep', with.ms = 80 }",
    );
    let on_terminal = |settings: &str, flags: &str| {
        folder.sh(&format!(
            "env {settings} TERM=xterm script -qec 'stty cols 100 rows 30; wfhost run manifest.toml {flags}' /dev/null"
        ))
    };
    on_terminal("-u NO_COLOR", "").exits(0).says("█").says("/8").says("\x1b[32m").says("8 attempts").says("fuel");
    on_terminal("NO_COLOR=1", "").exits(0).says("█").hides("\x1b[32m").hides("\x1b[1m");
    assert_eq!(on_terminal("", "--quiet").stdout.trim(), "{}");
    folder.wfhost("run manifest.toml").exits(0).hides("█").hides("\x1b");
}
