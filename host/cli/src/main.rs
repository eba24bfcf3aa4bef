//! The `wfhost` command. It parses arguments and prints; all else is the runtime's.

mod commands;
mod display;
mod exit;
mod session;

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs workflows of sandboxed WebAssembly activities.
#[derive(Parser)]
#[command(
    name = "wfhost",
    version,
    after_help = "Exit codes: 0 succeeded, 1 failed, 2 nothing ran, 3 suspended, 4 canceled, 5 host or store fault, 130 interrupted."
)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    options: session::Options,
}

fn main() -> ExitCode {
    let Cli { command, options } = Cli::parse();
    raise_file_limit();
    let exit = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
        Ok(threads) => {
            let result = threads.block_on(command.run(&options));
            threads.shutdown_background();
            result.unwrap_or_else(|error| exit::report(&error, options.json))
        }
        Err(error) => exit::report(&wfhost_runtime::Error::Host(format!("cannot start: {error}")).into(), options.json),
    };
    ExitCode::from(exit as u8)
}

/// The usual 1024 are too few for many guests with files open at once.
fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.unwrap_or(u64::MAX).min(1 << 18);
    if current.is_some_and(|current| current < wanted) {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum });
    }
}
