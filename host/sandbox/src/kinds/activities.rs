//! Plugins that implement the `plugin` world.

use std::sync::Arc;
use std::time::Duration;

use wasmtime::Store;

use super::{Plugin, Signature};
use crate::attempt::NoStep;
use crate::guest::wfhost::activity::types::Stop;
use crate::guest::{Guest, PluginPre};
use crate::{Attempt, Ending, Failure, LoadError, Logs, VALUE_BYTES, schema};

pub(super) async fn run(
    code: &PluginPre<Guest>,
    store: &mut Store<Guest>,
    attempt: &Attempt,
) -> wasmtime::Result<Ending> {
    let instance = code.instantiate_async(&mut *store).await?;
    match instance.wfhost_activity_activities().call_run(store, &attempt.activity, &attempt.input).await? {
        Ok(output) if output.len() > VALUE_BYTES => Err(Failure::too_large("its output").into()),
        Ok(output) => Ok(Ending::Output(output)),
        Err(Stop::Skip(reason)) => Ok(Ending::Skipped(reason)),
        Err(Stop::Cancel(reason)) => Ok(Ending::Canceled(reason)),
        // As an error, so that one that follows a refusal of memory is put down to that.
        Err(Stop::Fail(failure)) => {
            let (retryable, retry_after_ms) = (failure.retryable, failure.retry_after_ms);
            Err(Failure {
                kind: failure.kind,
                message: failure.message,
                details: failure.details,
                retryable,
                retry_after_ms,
            }
            .into())
        }
    }
}

/// Asks the plugin what it offers. That is the guest's code too, so it runs within limits and with no grants.
pub(super) async fn describe(plugin: &Plugin, code: &PluginPre<Guest>) -> Result<Vec<Signature>, LoadError> {
    let attempt = Attempt {
        activity: String::new(),
        input: String::new(),
        fuel: 5_000_000_000,
        memory: 512 << 20,
        timeout: Duration::from_secs(10),
        folders: Vec::new(),
        env: Vec::new(),
        host: Arc::new(NoStep),
    };
    let failed = |failure: Failure| LoadError(format!("it failed when asked for its activities: {failure}"));
    let logs = Logs::new(attempt.host.clone());
    let ask = async |store: &mut Store<Guest>| {
        code.instantiate_async(&mut *store).await?.wfhost_activity_activities().call_describe(store).await
    };
    let (offered, _) = plugin
        .contain(&attempt, Guest::wasi(&attempt, &logs).map_err(failed)?, &logs, std::future::pending(), ask)
        .await;
    let mut names = std::collections::BTreeSet::new();
    let signatures = offered.map_err(failed)?.unwrap_or_default().into_iter().map(|offered| {
        let name = offered.name;
        if name.is_empty() || name.len() > 200 || !names.insert(name.clone()) {
            return Err(LoadError(format!(
                "it has an activity whose name is empty, too long or repeated: `{name:.200}`"
            )));
        }
        let parse = |text: Option<String>| {
            let parsed = text.map(|text| serde_json::from_str(&text)).transpose().map_err(|_| "is not JSON");
            let vetted = parsed.and_then(|parsed| parsed.iter().try_for_each(schema::vet).map(|()| parsed));
            vetted.map_err(|why| LoadError(format!("a schema of its activity `{name}` {why}")))
        };
        Ok(Signature {
            input: parse(offered.input_schema)?,
            output: parse(offered.output_schema)?,
            name,
            summary: offered.summary,
            unusable: None,
        })
    });
    signatures.collect()
}
