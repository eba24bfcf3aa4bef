//! The `wfhost` command. It parses arguments and prints; all else is the runtime's.

mod commands;
mod display;
mod exit;
mod service;
mod session;
mod stores;
mod telemetry;
#[cfg(feature = "temporal")]
mod temporal;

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
    if command.is_service() {
        forgo_huge_pages();
    }
    let exit = match threads_for(&command).enable_all().build() {
        Ok(threads) => {
            let result = threads.block_on(command.run(&options));
            threads.shutdown_background();
            telemetry::finish();
            result.unwrap_or_else(|error| exit::report(&error, options.json))
        }
        Err(error) => exit::report(&wfhost_runtime::Error::Host(format!("cannot start: {error}")).into(), options.json),
    };
    ExitCode::from(exit as u8)
}

fn threads_for(command: &commands::Command) -> tokio::runtime::Builder {
    if !command.is_service() {
        return tokio::runtime::Builder::new_current_thread();
    }
    let mut threads = tokio::runtime::Builder::new_multi_thread();
    // Few tasks are long, but an attempt may begin in one, and sockets must not wait for dozens of those.
    threads.event_interval(16).max_blocking_threads(32);
    threads
}

/// The allocator asks for them, which suits one large run. With many threads and small runs, they only double the heap.
fn forgo_huge_pages() {
    #[cfg(target_os = "linux")]
    #[expect(unsafe_code, reason = "this prctl takes no pointer, and changes only how the kernel backs memory")]
    unsafe {
        libc::prctl(libc::PR_SET_THP_DISABLE, 1usize, 0usize, 0usize, 0usize);
    }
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
