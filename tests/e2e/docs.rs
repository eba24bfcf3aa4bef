//! Follows each page of docs/ from top to bottom, in an empty folder.
//!
//! A `toml` block that begins with a file's name in a comment is written to that file. In a `console` block, each `$ `
//! line is run, and must exit with 0 or as its `# exit N` says; the lines below it must be in its output, with `…` for anything.

use crate::support::{Ended, Folder, repository};

fn shows(ended: &Ended, expected: &str) -> bool {
    let matches = |line: &str| {
        expected.split('…').try_fold(line, |rest, piece| Some(&rest[rest.find(piece)? + piece.len()..])).is_some()
    };
    ended.stdout.lines().chain(ended.stderr.lines()).any(matches)
}

fn follow(page: &str) -> usize {
    let (folder, mut commands) = (Folder::empty(), 0);
    for (language, block) in page.split("\n```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        let mut last = None;
        match (
            language,
            block
                .lines()
                .next()
                .and_then(|line| line.strip_prefix("# "))
                .filter(|name| name.contains('.') && !name.contains(' ')),
        ) {
            ("toml", Some(name)) => folder.write(name, format!("{block}\n")),
            ("toml", None) => drop(block.parse::<toml::Table>().unwrap_or_else(|error| panic!("{error}\n{block}"))),
            ("console", _) => block.lines().map(str::trim).filter(|line| !["", "…"].contains(line)).for_each(|line| {
                match line.strip_prefix("$ ") {
                    Some(command) => {
                        println!("{line}");
                        commands += 1;
                        last.insert(folder.sh(command))
                            .exits(command.rsplit_once("# exit ").map_or(0, |(_, code)| code.parse().unwrap()));
                    }
                    None => assert!(
                        last.as_ref().is_some_and(|ended| shows(ended, line)),
                        "{line:?} is not in\n{}",
                        last.as_ref().map(|ended| ended.stdout.clone() + &ended.stderr).unwrap_or_default()
                    ),
                }
            }),
            _ => {}
        }
    }
    commands
}

#[test]
fn the_docs_work_as_written() {
    let files = std::fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in files.filter(|file| file.extension().is_some_and(|kind| kind == "md")) {
        println!("{}", page.display());
        let commands = follow(&std::fs::read_to_string(&page).unwrap());
        assert!(commands >= 7 || !["tutorial.md", "cookbook.md"].iter().any(|name| page.ends_with(name)));
    }
}
