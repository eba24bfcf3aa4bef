//! The examples that need no toolchain.

use std::os::unix::ffi::OsStrExt;

use serde_json::json;

use crate::support::{Folder, repository};

fn copied() -> Folder {
    let folder = Folder::empty();
    folder
        .sh(&format!(
            "cd {:?} && mkdir {1:?} && cp -r docs {1:?}/.. && cp -r examples/folder-report examples/untrusted {1:?}",
            repository(),
            folder.path("examples")
        ))
        .exits(0);
    folder
}

#[test]
fn the_report_agrees_with_wc_on_its_default_folder() {
    let folder = copied();
    let counted: Vec<u64> = folder
        .sh("cat docs/*.md | wc -l; cat docs/* | wc -c")
        .stdout
        .split_whitespace()
        .map(|n| n.parse().unwrap())
        .collect();
    folder
        .wfhost("run examples/folder-report/manifest.toml")
        .exits(0)
        .has(json!({ "totals": { "lines": counted[0], "bytes": counted[1] } }));
    assert!(folder.read("examples/folder-report/out/report.md").contains("| manifest.md |"));
}

#[test]
fn the_report_copes_with_any_file() {
    let folder = copied();
    let files: [(&str, &[u8]); 5] = [
        ("a b/é.txt", b"one two\nthree\n"),
        ("empty", b""),
        ("binary", b"\0\x01 \n"),
        ("latin", b"caf\xe9\n"),
        (".git/left-out", b"x"),
    ];
    files.iter().for_each(|(name, bytes)| folder.write(&format!("mine/{name}"), bytes));
    folder.sh("cd mine && ln -s .. loop && ln -s nowhere dangling && mkfifo pipe").exits(0);
    std::fs::write(folder.path("mine").join(std::ffi::OsStr::from_bytes(b"name-\xff")), "x").unwrap();
    folder.wfhost("run examples/folder-report/manifest.toml -i dir=mine").exits(0).says("passed over").has(json!({
        "totals": { "files": 4, "bytes": 23, "lines": 3, "words": 4 },
        "kinds": { "text": 1, "empty": 1, "binary": 1, "not-utf8": 1 },
    }));
    folder
        .sh("mkdir bare && wfhost run examples/folder-report/manifest.toml -i dir=bare")
        .exits(0)
        .has(json!({ "totals": { "files": 0 } }));
    folder.wfhost("run examples/folder-report/manifest.toml -i dir=missing").exits(2).says("missing").hides("started");
}

#[test]
fn the_examples_pass_their_own_tests() {
    let folder = copied();
    for example in ["folder-report", "untrusted"] {
        folder.wfhost(&format!("test examples/{example}/manifest.toml")).exits(0).says("1 passed, 0 failed");
    }
}
