//! A WASI command, built for preview 1 and for preview 2. Its first argument says what it does.

use std::io::{self, Write};

fn main() -> io::Result<()> {
    // With an old wasi-libc, the linker would otherwise run the constructors in every export, where a component may not.
    #[cfg(target_env = "p2")]
    {
        unsafe extern "C" {
            safe fn __wasm_call_ctors();
        }
        __wasm_call_ctors();
    }
    let args: Vec<_> = std::env::args().skip(1).collect();
    let mut out = io::stdout();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["exit", code] => {
            eprintln!("giving up");
            std::process::exit(code.parse().unwrap_or(1));
        }
        ["cat", path] => out.write_all(&std::fs::read(path)?)?,
        ["env", name] => write!(out, "{}", std::env::var(name).unwrap_or_default())?,
        ["flood"] => loop {
            out.write_all(&[b'x'; 1 << 16])?;
        },
        ["spin"] => while std::hint::black_box(true) {},
        _ => write!(out, "{}", io::read_to_string(io::stdin())?.to_uppercase())?,
    }
    out.flush()
}
