//! Reads a `postgres://` URL: libpq's settings, and `schema` and `pool`.

use std::collections::BTreeMap;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::fault::explain;

const OWN_SETTINGS: [&str; 6] = ["schema", "pool", "sslmode", "sslrootcert", "sslcert", "sslkey"];

#[derive(Clone)]
pub(super) struct Address {
    pub config: Config,
    pub tls: MakeRustlsConnect,
    /// Safe to put in a statement between quotes of either kind.
    pub schema: String,
    pub pool: usize,
    /// Without the password.
    pub shown: String,
}

impl Address {
    /// No error quotes the URL, since it may hold a password.
    pub fn parse(url: &str, lease: Duration) -> Result<Self, String> {
        let after_login = url.find('@').unwrap_or(0);
        let is_in_query = url[..after_login].split_once('?').is_some_and(|(_, query)| query.contains('='));
        // Otherwise a part of the password would be taken for the host, looked up and shown.
        if is_in_query || url.matches('@').count() > 1 {
            return Err("except before the host, write `@` as %40; in a password, also `?` as %3F".into());
        }
        let (base, query) = url[after_login..].find('?').map_or((url, "?"), |at| url.split_at(after_login + at));
        let is_own = |pair: &&str| OWN_SETTINGS.contains(&pair.split('=').next().unwrap_or_default());
        let (own, others): (Vec<_>, Vec<_>) = query[1..].split('&').filter(|pair| !pair.is_empty()).partition(is_own);
        let own: BTreeMap<_, _> = url::form_urlencoded::parse(own.join("&").as_bytes()).into_owned().collect();
        let mut config: Config = format!("{base}?{}", others.join("&")).parse().map_err(|error| explain(&error))?;

        let schema = own.get("schema").map_or("wfhost", String::as_str).to_owned();
        if !(1..=63).contains(&schema.len()) || !schema.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)) {
            return Err("`schema` is 1 to 63 letters, digits, `_` and `-`".into());
        }
        let pool = own.get("pool").map_or(Some(8), |size| size.parse().ok().filter(|size| (1..=1000).contains(size)));
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err("it names no host; for a socket, add `?host=/var/run/postgresql`".into());
        }
        let wants_tls = own.contains_key("sslrootcert") || own.contains_key("sslcert") || !is_local(&config);
        config.ssl_mode(match own.get("sslmode").map(String::as_str) {
            None if wants_tls => SslMode::Require,
            None | Some("disable") => SslMode::Disable,
            Some("prefer") => SslMode::Prefer,
            Some("require" | "verify-ca" | "verify-full") => SslMode::Require,
            Some(_) => return Err("`sslmode` is disable, prefer, require, verify-ca or verify-full".into()),
        });
        fill_in(&mut config, lease);
        Ok(Self {
            tls: tls(&own, config.get_ssl_mode())?,
            shown: shown(&config) + &own.get("schema").map(|_| format!("?schema={schema}")).unwrap_or_default(),
            pool: pool.ok_or("`pool` is a number from 1 to 1000")?,
            config,
            schema,
        })
    }
}

fn is_local(config: &Config) -> bool {
    let is_here = |host: &Host| match host {
        Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback()),
        Host::Unix(_) => true,
    };
    config.get_hosts().iter().all(is_here) && config.get_hostaddrs().iter().all(std::net::IpAddr::is_loopback)
}

fn fill_in(config: &mut Config, lease: Duration) {
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("wfhost");
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(Duration::from_secs(5));
    }
    // A server that has dropped off the network must not hold a commit up for hours.
    if config.get_tcp_user_timeout().is_none() {
        let patience = lease.clamp(Duration::from_secs(10), Duration::from_secs(600));
        config.tcp_user_timeout(patience).keepalives_idle(patience / 2).keepalives_interval(patience / 8);
    }
}

fn shown(config: &Config) -> String {
    let host = match config.get_hosts().first() {
        Some(Host::Tcp(name)) => name.clone(),
        Some(Host::Unix(folder)) => folder.display().to_string(),
        None => config.get_hostaddrs().iter().take(1).map(ToString::to_string).collect(),
    };
    let port = config.get_ports().first().unwrap_or(&5432);
    format!("postgres://{host}:{port}/{}", config.get_dbname().unwrap_or_default())
}

/// The server's certificate and name are checked in every mode.
fn tls(settings: &BTreeMap<String, String>, mode: SslMode) -> Result<MakeRustlsConnect, String> {
    let certificates = |key: &str, path: &str| {
        let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let read = read.map_err(|error| format!("cannot read `{key}` at {path}: {error}"))?;
        if read.is_empty() { Err(format!("`{key}` at {path} holds no PEM certificate")) } else { Ok(read) }
    };
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(match settings.get("sslrootcert").filter(|path| *path != "system") {
        _ if mode == SslMode::Disable => Vec::new(),
        Some(path) => certificates("sslrootcert", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    #[expect(deprecated, reason = "the post-quantum provider would add CMake to what a build needs")]
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    let config = config.with_root_certificates(roots);
    Ok(MakeRustlsConnect::new(match (settings.get("sslcert"), settings.get("sslkey")) {
        (None, None) => config.with_no_client_auth(),
        (Some(chain), Some(path)) => {
            let key =
                PrivateKeyDer::from_pem_file(path).map_err(|why| format!("cannot read `sslkey` at {path}: {why}"))?;
            config.with_client_auth_cert(certificates("sslcert", chain)?, key).map_err(|error| error.to_string())?
        }
        _ => return Err("`sslcert` and `sslkey` go together".into()),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Address, String> {
        Address::parse(url, Duration::from_secs(30))
    }

    #[test]
    fn tls_is_the_default_beyond_this_machine() {
        for (url, mode) in [
            ("postgres://db.example/runs", SslMode::Require),
            ("postgres://localhost,db.example/runs", SslMode::Require),
            ("postgres://localhost/runs?hostaddr=192.0.2.1", SslMode::Require),
            ("postgres://db.example/runs?sslmode=disable", SslMode::Disable),
            ("postgresql://u@[::1]:5433/runs", SslMode::Disable),
            ("postgres:///runs?host=/run/postgresql", SslMode::Disable),
        ] {
            assert_eq!(parse(url).unwrap().config.get_ssl_mode(), mode, "{url}");
        }
    }

    #[test]
    fn own_settings_are_taken_out_and_the_password_is_not_shown() {
        let address = parse("postgres://u:p?w@localhost/runs?schema=team_a&connect_timeout=9&pool=2").unwrap();
        assert_eq!(
            (&*address.schema, address.pool, &*address.shown),
            ("team_a", 2, "postgres://localhost:5432/runs?schema=team_a")
        );
        assert_eq!(address.config.get_password(), Some(&b"p?w"[..]));
        assert!(parse("postgres://localhost/runs?schema=a%22b").is_err_and(|why| why.contains("`schema`")));
    }
}
