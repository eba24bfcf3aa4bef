//! Outbound HTTP and secrets, against servers that the tests start.

use serde_json::json;

use crate::server::{Server, reply};
use crate::support::{Folder, Running};

fn get(url: &str, granted: &[&str], more: &str) -> Folder {
    Folder::with(&format!("[steps.a]\nuses = 'std/http'\nwith.url = '{url}'\nallow.http = {granted:?}\n{more}"))
}

fn fails_with(folder: &Folder, kind: &str) {
    folder.run().exits(1).has(json!({ "error": { "kind": kind } }));
}

#[test]
fn json_goes_out_and_comes_back() {
    let server =
        Server::start(|_, _, to| reply(to, 201, "content-type: application/json\r\n", r#"{"id": 9007199254740993}"#));
    let folder = get(
        &format!("{}/items", server.origin()),
        &[&server.origin()],
        "with.json = { name = 'é' }\nwith.query.q = 'a b'",
    );
    folder
        .run()
        .exits(0)
        .has(json!({ "steps": { "a": { "output": { "status": 201, "body": { "id": 9007199254740993u64 } } } } }));
    let request = &server.requests()[0];
    assert!(
        request.starts_with("POST /items?q=a+b ")
            && request.contains("application/json")
            && request.ends_with(r#"{"name":"é"}"#),
        "{request}"
    );
}

#[test]
fn a_request_needs_its_very_scheme_host_and_port() {
    let [server, other] = [(); 2].map(|()| Server::start(|_, _, to| reply(to, 200, "", "")));
    let near_misses =
        [other.origin(), server.origin().replace("http", "https"), server.origin().replace("127.0.0.1", "localhost")];
    fails_with(&get(&server.origin(), &[], ""), "denied");
    fails_with(&get(&server.origin(), &near_misses.each_ref().map(String::as_str), ""), "denied");
    fails_with(&get(&format!("{}@127.0.0.1:{}", other.origin(), server.port), &[&other.origin()], ""), "invalid-input");
    let folder = Folder::with(&format!(
        "steps.a = {{ uses = 'trial/connect', with.port = {}, allow.http = '{}' }}",
        server.port,
        server.origin()
    ));
    folder.run().exits(1).says("access-denied");
    assert_eq!((server.requests(), other.requests()), (vec![], vec![]));
}

#[test]
fn each_hop_of_a_redirect_needs_a_grant_and_credentials_stay_behind() {
    let second = Server::start(|_, _, to| reply(to, 200, "", "arrived"));
    let onward = format!("location: {}/there\r\n", second.origin());
    let first = Server::start(move |_, _, to| reply(to, 302, &onward, ""));
    fails_with(&get(&first.origin(), &[&first.origin()], ""), "denied");
    assert!(second.requests().is_empty());
    get(&first.origin(), &[&first.origin(), &second.origin()], "with.headers.Authorization = 'mine'")
        .run()
        .exits(0)
        .says("arrived");
    assert!(first.requests()[1].contains("mine") && !second.requests()[0].contains("mine"));
}

#[test]
fn busy_servers_are_retried_when_they_say_and_refusals_are_not() {
    let server = Server::start(|_, before, to| {
        reply(to, [429, 503, 404][before], if before == 0 { "retry-after: 1\r\n" } else { "" }, "no")
    });
    let folder = get(&server.origin(), &[&server.origin()], "retry = { attempts = 5, delay = '1ms' }");
    folder.run().exits(1).says("in 1s").has(json!({ "error": { "kind": "http", "details": { "status": 404, "body": "no" } }, "steps": { "a": { "attempts": 3 } } }));
}

#[test]
fn a_reply_that_is_endless_or_slow_is_cut_off() {
    for (piece, pause, kind) in [(1 << 16, 0, "limit"), (1, 50, "timeout")] {
        let server = Server::start(move |_, _, to| {
            let _ = write!(to, "HTTP/1.1 200 OK\r\n\r\n");
            while to.write_all(&vec![b'x'; piece]).is_ok() {
                std::thread::sleep(std::time::Duration::from_millis(pause));
            }
        });
        fails_with(&get(&server.origin(), &[&server.origin()], if pause > 0 { "timeout = '500ms'" } else { "" }), kind);
    }
}

#[test]
fn a_secret_goes_only_to_its_hosts_and_only_in_headers_and_the_url() {
    let [trusted, other] = [(); 2].map(|()| Server::start(|request, _, to| reply(to, 200, "", request)));
    let folder = Folder::with(&format!(
        r#"secrets.token = {{ env = "TOKEN", hosts = "{0}" }}
        plugins.std.allow.http = ["{0}", "{1}"]
        steps.leak = {{ uses = "trial/echo", with = "${{secrets.token}}" }}
        steps.borrow = {{ needs = ["leak", "send"], uses = "std/http", with = {{ url = "{0}", headers.x-key = "${{steps.leak.output}}" }} }}
        [steps.send]
        each = ["{0}", "{1}"]
        uses = "std/http"
        with = {{ url = "${{item}}/?key=${{secrets.token}}", headers.x-key = "Bearer ${{secrets.token}}", body = "${{secrets.token}}" }}"#,
        trusted.origin(),
        other.origin()
    ));
    Running::start(folder.shell("exec wfhost run manifest.toml --json").env("TOKEN", "open/sesame"))
        .wait()
        .exits(0)
        .says("Bearer ***")
        .hides("sesame");
    let [sent, borrowed] = &trusted.requests()[..] else { panic!("{:?}", trusted.requests()) };
    assert!(
        sent.contains("?key=open%2Fsesame ")
            && sent.contains("Bearer open/sesame")
            && sent.matches("sesame").count() == 2,
        "{sent}"
    );
    assert!(!borrowed.contains("sesame") && !other.requests()[0].contains("sesame"));
    folder.sh("grep -r sesame .store").exits(1);
}
