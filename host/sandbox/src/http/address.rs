//! Which addresses a granted name may lead to.
//!
//! Whoever runs a public name's DNS can point it anywhere, so a grant for it must not open the way to this machine or its
//! network. An address that is granted by number is the manifest's own choice.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Endings that the public DNS does not hand out.
const LOCAL_ENDINGS: [&str; 5] = [".localhost", ".local", ".internal", ".lan", ".home.arpa"];

#[derive(PartialEq)]
enum Reach {
    Public,
    /// This machine, or a private network.
    Private,
    /// Link-local, where cloud machines get their credentials; and what is no host's address at all.
    Never,
}

pub(super) fn name_may_lead_to(name: &str, address: IpAddr) -> bool {
    let is_local = !name.contains('.') || LOCAL_ENDINGS.iter().any(|ending| name.ends_with(ending));
    match reach(address) {
        Reach::Public => true,
        Reach::Private => is_local,
        Reach::Never => false,
    }
}

fn reach(address: IpAddr) -> Reach {
    match address {
        IpAddr::V4(address) => reach_v4(address),
        IpAddr::V6(address) => reach_v6(address),
    }
}

fn reach_v4(address: Ipv4Addr) -> Reach {
    match address.octets() {
        [0 | 224.., ..] | [169, 254, ..] | [192, 0, 0, _] => Reach::Never,
        [10 | 127, ..] | [100, 64..=127, ..] | [172, 16..=31, ..] | [192, 168, ..] | [198, 18 | 19, ..] => {
            Reach::Private
        }
        _ => Reach::Public,
    }
}

fn reach_v6(address: Ipv6Addr) -> Reach {
    let embedded = |high: u16, low: u16| reach_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)));
    match address.segments() {
        [0, 0, 0, 0, 0, 0, 0, 1] | [0xfc00..=0xfdff, ..] => Reach::Private,
        // IPv4 inside: mapped, NAT64 and 6to4.
        [0, 0, 0, 0, 0, 0xffff, high, low] | [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            embedded(high, low)
        }
        // Teredo hides its IPv4 address.
        [0x2001, 0, ..] => Reach::Never,
        [0x2000..=0x3fff, ..] => Reach::Public,
        _ => Reach::Never,
    }
}

#[cfg(test)]
mod tests {
    use super::name_may_lead_to;

    fn allowed(name: &str, addresses: &str) -> Vec<bool> {
        addresses.split(' ').map(|address| name_may_lead_to(name, address.parse().unwrap())).collect()
    }

    const PUBLIC: &str = "192.0.2.1 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:192.0.2.1 64:ff9b::c000:201";
    const PRIVATE: &str = "127.0.0.1 127.9.9.9 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 ::1 fd00::1 ::ffff:127.0.0.1 64:ff9b::a00:1 2002:7f00:1::";
    const NEVER: &str =
        "169.254.1.1 0.0.0.0 224.0.0.1 255.255.255.255 :: fe80::1 ff02::1 ::ffff:169.254.1.1 ::127.0.0.1 2001::1";

    #[test]
    fn a_public_name_leads_only_to_public_addresses() {
        for name in ["api.example.com", "localhost.example.com", "notlocal.example"] {
            assert!(!allowed(name, PUBLIC).contains(&false));
            assert!(!allowed(name, PRIVATE).contains(&true));
            assert!(!allowed(name, NEVER).contains(&true));
        }
    }

    #[test]
    fn a_local_name_may_be_private_but_never_link_local() {
        for name in ["localhost", "database", "api.internal", "printer.local"] {
            assert!(!allowed(name, PRIVATE).contains(&false));
            assert!(!allowed(name, NEVER).contains(&true));
        }
    }
}
