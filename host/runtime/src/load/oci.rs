//! Plugins in OCI registries, in the layout of the CNCF's Wasm OCI artifact.
//!
//! What is pulled is kept by its digest, and a reference is looked up once, so that later runs need no network.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use futures::TryStreamExt;
use oci_client::client::{ClientConfig, ClientProtocol, Config, ImageLayer};
use oci_client::manifest::{OCI_IMAGE_MEDIA_TYPE, OciImageManifest};
use oci_client::secrets::RegistryAuth;
use oci_client::{Client, Reference};
use serde_json::json;
use wfhost_plan::limits;
use wfhost_sandbox::Description;

use crate::{Error, Result, now, sha256};

const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
const LAYER_TYPE: &str = "application/wasm";

pub(super) fn parse(reference: &str) -> Result<Reference, String> {
    reference.parse().map_err(|error| format!("`{reference}` is not like `registry/name:tag`: {error}"))
}

/// Plain HTTP is for a registry on this machine alone. Credentials go only to the registry that they are for.
fn connect(reference: &Reference) -> Result<(Client, RegistryAuth), String> {
    #[expect(deprecated, reason = "the post-quantum provider would add CMake to what a build needs")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let host = reference.registry().rsplit_once(':').map_or(reference.registry(), |(host, _)| host);
    let is_local = host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback());
    let config = ClientConfig {
        protocol: if is_local {
            ClientProtocol::HttpsExcept(vec![reference.registry().to_owned()])
        } else {
            ClientProtocol::Https
        },
        connect_timeout: Some(Duration::from_secs(15)),
        read_timeout: Some(Duration::from_secs(60)),
        ..ClientConfig::default()
    };
    let auth = match ["WFHOST_OCI_REGISTRY", "WFHOST_OCI_USER", "WFHOST_OCI_PASSWORD"].map(std::env::var) {
        [Ok(registry), Ok(user), Ok(password)] if registry == reference.registry() => {
            RegistryAuth::Basic(user, password)
        }
        _ => RegistryAuth::Anonymous,
    };
    Ok((Client::try_from(config).map_err(explain)?, auth))
}

fn explain(error: impl std::error::Error) -> String {
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let mut causes: Vec<_> = causes.map(ToString::to_string).collect();
    causes.dedup();
    causes.join(": ")
}

#[derive(Clone, Copy)]
pub(crate) enum Wanted<'a> {
    /// What the reference names. `pin` is the digest that it is expected to have.
    Tagged { pin: Option<&'a str> },
    /// These bytes from the reference's repository, wherever its tag has moved.
    Digest(&'a str),
}

pub(crate) async fn fetch(reference: &str, wanted: Wanted<'_>, cache: Option<PathBuf>) -> Result<Vec<u8>, String> {
    let (pin, exact) = match wanted {
        Wanted::Tagged { pin } => (pin, None),
        Wanted::Digest(digest) => (Some(digest), Some(format!("sha256:{digest}"))),
    };
    let parsed = parse(reference)?;
    let cache = cache.as_deref();
    let noted = || std::fs::read_to_string(note(cache?, &parsed)).ok();
    let cached = |digest: String| std::fs::read(cache?.join(&digest)).ok().filter(|bytes| sha256(bytes) == digest);
    if let Some(bytes) = pin.map(str::to_owned).or_else(noted).and_then(cached) {
        return Ok(bytes);
    }
    let (client, auth) = connect(&parsed)?;
    let (manifest, _) = client.pull_image_manifest(&parsed, &auth).await.map_err(explain)?;
    let layer = manifest
        .layers
        .iter()
        .find(|layer| layer.media_type == LAYER_TYPE)
        .ok_or(format!("it has no layer of type {LAYER_TYPE}"))?;
    let digest = exact.as_ref().unwrap_or(&layer.digest);
    let (mut stream, mut bytes) =
        (client.pull_blob_stream(&parsed, digest.as_str()).await.map_err(explain)?, Vec::new());
    while let Some(chunk) = stream.try_next().await.map_err(explain)? {
        bytes.extend(chunk);
        if bytes.len() > limits::PLUGIN_BYTES {
            return Err("it is larger than the limit of 256MiB".into());
        }
    }
    if *digest != format!("sha256:{}", sha256(&bytes)) {
        return Err("the registry sent bytes that do not match their digest".into());
    }
    keep(cache.filter(|_| *digest == layer.digest), &parsed, &bytes);
    Ok(bytes)
}

fn note(cache: &Path, reference: &Reference) -> PathBuf {
    cache.join(format!("{}.reference", sha256(reference.whole().as_bytes())))
}

/// A failure only means that the plugin will be pulled again.
fn keep(cache: Option<&Path>, reference: &Reference, wasm: &[u8]) -> Option<()> {
    let (cache, digest) = (cache?, sha256(wasm));
    std::fs::create_dir_all(cache).ok()?;
    for (path, bytes) in [(cache.join(&digest), wasm), (note(cache, reference), digest.as_bytes())] {
        let mut file = tempfile::NamedTempFile::new_in(cache).ok()?;
        file.write_all(bytes).ok()?;
        file.persist(path).ok()?;
    }
    Some(())
}

/// Publishes a plugin.
pub async fn push(runtime: &crate::Runtime, reference: &str, wasm: Vec<u8>, description: &Description) -> Result<()> {
    let parsed = parse(reference).map_err(Error::Invalid)?;
    let mut config = json!({
        "created": now().to_string(),
        "architecture": "wasm",
        "os": if description.is_component { "wasip2" } else { "wasip1" },
        "layerDigests": [format!("sha256:{}", sha256(&wasm))],
    });
    if description.is_component {
        config["component"] = json!({ "imports": description.imports, "exports": description.exports });
    }
    let (config, layers) =
        (Config::new(config.to_string(), CONFIG_TYPE.into(), None), [ImageLayer::new(wasm, LAYER_TYPE.into(), None)]);
    let manifest = OciImageManifest {
        media_type: Some(OCI_IMAGE_MEDIA_TYPE.into()),
        ..OciImageManifest::build(&layers, &config, None)
    };
    let (client, auth) = connect(&parsed).map_err(Error::Host)?;
    client
        .push(&parsed, &layers, config, &auth, Some(manifest))
        .await
        .map_err(|error| Error::Host(format!("cannot push to {reference}: {}", explain(error))))?;
    // Otherwise this machine would go on running what the tag meant before.
    runtime.0.cache_folder("oci").map(|cache| std::fs::remove_file(note(&cache, &parsed)));
    Ok(())
}
