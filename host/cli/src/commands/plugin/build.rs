use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use crate::display::{self, GOOD, count};
use crate::exit::Exit;
use crate::session::Options;

const BUILT: &str = "plugin.wasm";
const RUST_TARGET: &str = "wasm32-wasip2";

/// Build plugin.wasm with the toolchain of the folder's language
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost plugin build greeter")]
pub struct Build {
    #[arg(default_value = ".")]
    folder: PathBuf,
}

impl Build {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let folder = &*self.folder;
        let has = |file: &str| folder.join(file).exists();
        let run = |words: &[&str], needs: &str| finish(&mut tool(folder, words), needs);
        let node = "Node.js 20 or later, with npm, from https://nodejs.org";
        let is_built = if has("Cargo.toml") {
            build_rust(folder)?
        } else if has("pyproject.toml") {
            run(
                &["python3", "-m", "wfhost_sdk", "build"],
                "Python 3.11 or later, and then `pip install componentize-py`",
            )?
        } else if has("package.json") {
            (has("node_modules") || run(&["npm", "install"], node)?) && run(&["npm", "run", "build"], node)?
        } else if has("go.mod") {
            finish(
                tool(folder, &["go", "build", "-o", BUILT, "."]).envs([("GOOS", "wasip1"), ("GOARCH", "wasm")]),
                "Go 1.21 or later, from https://go.dev/dl",
            )?
        } else if has("Makefile") {
            run(&["make"], "make, as with `apt-get install make`")?
        } else {
            bail!(
                "{} has no Cargo.toml, pyproject.toml, package.json, go.mod or Makefile; make a plugin with `wfhost plugin new`",
                folder.display()
            );
        };
        if !is_built {
            return Ok(Exit::Failed);
        }
        // Shows a fault now and not at the first run, and leaves the plugin compiled.
        let (session, path) = (options.without_store()?, folder.join(BUILT));
        let inspected = session.runtime.inspect(&path).await;
        session.progress.finish();
        let inspected = inspected?;
        session.progress.say(format_args!(
            "{GOOD}     built{GOOD:#} {}, with {}",
            path.display(),
            count(inspected.description.activities.len() as u64, "activity").replace("ys", "ies")
        ));
        if options.json {
            display::json(&json!({ "path": path.to_string_lossy(), "sha256": inspected.digest }));
        }
        Ok(Exit::Success)
    }
}

fn tool(folder: &Path, words: &[&str]) -> Command {
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).current_dir(folder).stdout(std::io::stderr());
    command
}

fn started<T>(result: std::io::Result<T>, command: &Command, needs: &str) -> Result<T> {
    let program = command.get_program().display();
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => bail!("`{program}` is not on the PATH; install {needs}"),
        other => other.with_context(|| format!("cannot run `{program}`")),
    }
}

fn finish(command: &mut Command, needs: &str) -> Result<bool> {
    Ok(started(command.status(), command, needs)?.success())
}

fn build_rust(folder: &Path) -> Result<bool> {
    let needs = format!("Rust from https://rustup.rs, and then run `rustup target add {RUST_TARGET}`");
    let mut rustc = tool(folder, &["rustc", "--print", "target-libdir", "--target", RUST_TARGET]);
    let libraries = started(rustc.stdout(Stdio::piped()).output(), &rustc, &needs)?.stdout;
    let mut cargo = if Path::new(String::from_utf8_lossy(&libraries).trim()).exists() {
        tool(folder, &["cargo"])
    } else if Path::new("/usr/lib/rustlib/src/rust/library").exists() {
        // Debian's sources of the standard library serve in place of the target.
        tool(folder, &["sh", "-c", include_str!("../../../cargo-wasm"), "cargo-wasm"])
    } else {
        bail!(
            "Rust has no WebAssembly target here; run `rustup target add {RUST_TARGET}`, or on Debian `apt-get install rustc-web cargo-web rust-web-src wasi-libc`"
        );
    };
    cargo
        .args(["build", "--release", "--target", RUST_TARGET, "--message-format", "json-render-diagnostics"])
        .stdout(Stdio::piped())
        .stderr(Stdio::inherit());
    let output = started(cargo.output(), &cargo, &needs)?;
    if !output.status.success() {
        return Ok(false);
    }
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>().map_while(Result::ok);
    let files = messages
        .filter_map(|mut message| serde_json::from_value::<Vec<String>>(message["filenames"].take()).ok())
        .flatten();
    let wasm = files
        .filter(|file| file.ends_with(".wasm"))
        .last()
        .context("cargo built no .wasm file; set `crate-type = [\"cdylib\"]` under `[lib]`")?;
    std::fs::copy(&wasm, folder.join(BUILT)).with_context(|| format!("cannot copy {wasm}"))?;
    Ok(true)
}
