//! Files as people save them.

use serde_json::json;

use crate::support::Folder;

const MANIFEST: &str = "[inputs]\nword = { type = \"string\" }\n\n[steps.a]\noutput = \"\"\"\n${inputs.word}\ncafé\"\"\"\n\n[outputs]\ntext = \"${steps.a.output}\"\n";

fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let (marked, windows) = (format!("\u{FEFF}{text}"), text.replace('\n', "\r\n"));
    let sixteen = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ];
    [text, &marked, &windows, &text.replace(" = ", "\t=\t")]
        .map(|text| text.as_bytes().to_vec())
        .into_iter()
        .chain(sixteen)
        .collect()
}

#[test]
fn encodings_line_ends_and_odd_paths_change_nothing() {
    for ((manifest, json), toml) in as_saved(MANIFEST)
        .into_iter()
        .zip(as_saved("{\n\t\"word\": \"naïve\"\n}\n"))
        .zip(as_saved("word = \"naïve\"\n"))
    {
        let folder = Folder::empty();
        [("mes flux/été.toml", manifest), ("mes flux/entrée.JSON", json), ("in.toml", toml)]
            .iter()
            .for_each(|(name, bytes)| folder.write(name, bytes));
        for inputs in ["'mes flux/entrée.JSON'", "in.toml", "- <in.toml", "- <'mes flux/entrée.JSON'"] {
            assert_eq!(
                folder.wfhost(&format!("run 'mes flux/été.toml' --store memory --inputs {inputs}")).exits(0).json(),
                json!({ "text": "naïve\ncafé" })
            );
        }
    }
}

#[test]
fn common_slips_get_their_cause_and_their_fix() {
    let slips: [(&[u8], &str); 11] = [
        (b"workflow.fail_fast = true\nsteps.a = {}", "did you mean `fail-fast`?"),
        (b"[Steps.a]", "did you mean `steps`?"),
        (b"steps.a.when = 'Always'", "did you mean `always`?"),
        ("steps.a.uses = “std/now”".as_bytes(), "curly quotes"),
        ("steps.a.if = \"inputs == ‘a’\"".as_bytes(), "curly quotes"),
        (b"steps.a = { sleep = '1s', timeout = 30 }", "\"30s\""),
        (b"[[steps]]\nuses = 'std/now'", "[steps.NAME]"),
        (b"steps.a.if = '{{ x }}'", "without `{{ }}`"),
        (b"steps.my-step = {}\noutputs.x = '${steps.my-step.output}'", "steps['my-step']"),
        (b"steps.a = {}\n# caf\xe9", "line 2 has the byte 0xE9"),
        (b"steps:\n  a:\n    uses: std/now\n", "YAML"),
    ];
    for (manifest, fix) in slips {
        let folder = Folder::empty();
        folder.write("manifest.toml", manifest);
        folder.wfhost("check manifest.toml").exits(2).says(fix).says("found 1 error");
    }
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let folder = Folder::with(
        "steps.a = { uses = 'trial/print', with = { text = \"line\\n\", times = 30000 } }\noutputs.all = '${lists.range(100000)}'",
    );
    for command in [
        "run manifest.toml --id r -q",
        "logs r",
        "show r --json",
        "schema",
        "completions bash",
        "run manifest.toml 2>&1",
    ] {
        let ended = folder.sh(&format!("{{ wfhost {command}; echo $? >code; }} | head -c 1"));
        assert_eq!((ended.stderr.as_str(), folder.read("code").as_str()), ("", "0\n"), "{command}");
    }
}

#[test]
fn the_schema_takes_every_manifest_that_check_does_and_refuses_an_unknown_key() {
    let schema = jsonschema::validator_for(&Folder::empty().wfhost("schema").json()).unwrap();
    let mut valid = 0;
    for topic in std::fs::read_dir(crate::support::repository().join("tests/cases")).unwrap() {
        let topic: serde_json::Value =
            toml::from_str(&std::fs::read_to_string(topic.unwrap().path()).unwrap()).unwrap();
        for manifest in topic["case"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|case| Some(format!("{}\n[plugins.trial]\npath = 'x'", case["manifest"].as_str()?)))
        {
            if wfhost_plan::reload(&wfhost_plan::Bundle::of([("manifest.toml", &*manifest)]), &[]).is_ok() {
                schema
                    .validate(&toml::from_str(&manifest).unwrap())
                    .unwrap_or_else(|error| panic!("{error}\n{manifest}"));
                valid += 1;
            }
        }
    }
    assert!(valid > 200, "{valid}");
    assert!(!schema.is_valid(&json!({ "steps": { "a": { "steps": { "b": { "timout": "1s" } } } } })));
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let folder = Folder::empty();
    for group in ["", "plugin"] {
        let help = folder.wfhost(&format!("{group} --help")).stdout;
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
        let commands: Vec<_> = listed
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
            .filter(|name| !["", "help"].contains(name))
            .collect();
        assert!(commands.len() >= 5);
        commands.iter().for_each(|command| {
            _ = folder
                .wfhost(&format!("{group} {command} --help"))
                .exits(0)
                .says("Example:")
                .says(&format!("wfhost {group} {command}").replace("  ", " "))
        });
    }
}
