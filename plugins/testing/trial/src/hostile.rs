//! Activities that try to get past a limit.

use std::hint::black_box;

use wfhost_sdk::{Activity, Result, Signature, Value, activity, json, state, step};

#[activity]
pub fn spin() {
    while black_box(true) {}
}

#[activity]
pub fn allocate(mib: usize, #[serde(default)] ms: u64) -> usize {
    let held = black_box(vec![7u8; mib << 20]);
    crate::sleep(ms);
    black_box(held).len() >> 20
}

#[activity]
pub fn descend() -> u64 {
    if black_box(true) { black_box(descend()) + 1 } else { 0 }
}

#[activity]
#[inline(never)]
pub fn panic(message: String) {
    panic!("{message}");
}

/// Prints `text` to standard output, `times` over.
#[activity]
pub fn print(text: String, times: Option<u64>) {
    (0..times.unwrap_or(1)).for_each(|_| print!("{text}"));
    let _ = std::io::Write::flush(&mut std::io::stdout());
}

/// A string of `bytes`, inside `depth` lists.
#[activity]
pub fn big(#[serde(default)] bytes: usize, #[serde(default)] depth: usize) -> Value {
    (0..depth).fold(json!("x".repeat(bytes)), |inner, _| Value::Array(vec![inner]))
}

/// Hands the host one value of `bytes` after another, for ever, by way of `state`, `remember` or `emit`.
#[activity]
pub fn hoard(through: String, bytes: usize) -> Result {
    let value = "x".repeat(bytes);
    (0u64..u64::MAX).try_for_each(|n| match through.as_str() {
        "state" => state::set(&n.to_string(), &value),
        "remember" => step::remember(&n.to_string(), &value),
        _ => step::emit(&value),
    })
}

/// Opens handles and never closes them.
#[activity]
pub fn handles() {
    loop {
        std::mem::forget(wasip2::cli::stdout::get_stdout());
    }
}

/// Loops over a host call that costs much time and little fuel.
#[activity]
pub fn pester() {
    loop {
        black_box(wasip2::random::random::get_random_bytes(1 << 20));
    }
}

/// Opens a raw socket to a port on loopback.
#[activity]
pub fn connect(port: u16) -> Result {
    use wasip2::sockets::network::{IpAddressFamily, IpSocketAddress, Ipv4SocketAddress};
    let socket =
        wasip2::sockets::tcp_create_socket::create_tcp_socket(IpAddressFamily::Ipv4).map_err(|code| code.name())?;
    let address = IpSocketAddress::Ipv4(Ipv4SocketAddress { port, address: (127, 0, 0, 1) });
    socket
        .start_connect(&wasip2::sockets::instance_network::instance_network(), address)
        .map_err(|code| code.name())?;
    socket.subscribe().block();
    Ok(socket.finish_connect().map(drop).map_err(|code| code.name())?)
}

/// Makes a symbolic link in the first granted folder.
#[activity]
pub fn link(name: String, target: String) -> Result {
    let (folder, _) =
        wasip2::filesystem::preopens::get_directories().into_iter().next().ok_or("no folder is granted")?;
    Ok(folder.symlink_at(&target, &name).map_err(|code| code.name())?)
}

pub struct NotJson;

impl Activity for NotJson {
    const NAME: &'static str = "not-json";

    fn signature() -> Signature {
        Signature::default()
    }

    fn run(_: &str) -> Result<String> {
        Ok("[1, 2".into())
    }
}
