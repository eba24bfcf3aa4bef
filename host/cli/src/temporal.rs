//! The commands, as they are with `--temporal`.

use std::path::Path;

use anyhow::Result;
use wfhost_runtime::internal::History;
use wfhost_runtime::{Error, Report, Request, RunOptions, RunStatus, Value, Workflow};
pub use wfhost_temporal::check;
use wfhost_temporal::{Client, Waited, WorkerSettings};

use crate::display;
use crate::exit::Exit;
use crate::service::{self, Service, Stop};
use crate::session::{Options, Session, Target};

async fn connect(options: &Options) -> Result<Client> {
    Ok(Client::connect(options.temporal.as_deref().unwrap_or_default(), &options.task_queue).await?)
}

pub async fn work(folder: &Path, concurrency: usize, service: &Service, options: &Options) -> Result<Exit> {
    let (runtime, client, mut stop) = (service::logged(options)?.build()?, connect(options).await?, Stop::new()?);
    let settings =
        WorkerSettings { folder: folder.to_owned(), policy: options.policy.clone(), concurrency, lease: service.lease };
    wfhost_temporal::work(client, runtime, settings, stop.comes()).await?;
    tracing::info!("stopped");
    Ok(Exit::Success)
}

pub async fn run(session: &Session<'_>, workflow: &Workflow, options: &RunOptions, target: Target) -> Result<Exit> {
    check(workflow.plan())?;
    if session.options.policy.is_some() {
        display::note(
            "warning: the policy has checked the manifest, but does not travel with the run; give it to the workers",
        );
    }
    let client = connect(session.options).await?;
    let (id, is_new) = client.start(workflow, options).await?;
    if !is_new {
        session
            .progress
            .say(format_args!("The run {id} exists, and keeps the manifest and inputs that it began with."));
    } else if !target.detach {
        session.progress.say(format_args!("{:>10} {} as {id}", "running", display::one_line(workflow.name())));
    }
    if target.detach && !(target.wait || session.options.json) {
        display::print(&id);
    }
    follow(&client, session, &Target { run: id, ..target }, None).await
}

/// Without a request, only follows the run.
pub async fn ask(target: &Target, request: Option<Request>, options: &Options) -> Result<Exit> {
    let (session, client) = (options.without_store()?, connect(options).await?);
    let Some(request) = request else { return follow(&client, &session, target, None).await };
    match client.request(&target.run, request).await? {
        Some(answer) => follow(&client, &session, target, session.take(&answer)?).await,
        None => {
            session.progress.say("Recorded. No worker has answered yet.");
            follow(&client, &session, &Target { detach: true, ..target.clone() }, None).await
        }
    }
}

async fn follow(client: &Client, session: &Session<'_>, target: &Target, reply: Option<&Value>) -> Result<Exit> {
    let (id, mut stop) = (&target.run, Stop::new()?);
    if target.detach && !target.wait {
        if session.options.json {
            session.print_json(&client.read(id).await?.report, reply);
        }
        return Ok(Exit::Success);
    }
    let wait = async {
        let mut until = if target.wait { vec![Waited::NoWorker] } else { vec![Waited::Suspended, Waited::NoWorker] };
        loop {
            if client.wait(id, &until).await? == Waited::NoWorker {
                session
                    .progress
                    .say("No worker answers. If none is running, start one: wfhost worker --temporal ADDR DIR");
                until.pop();
                continue;
            }
            let report = client.read(id).await?.report;
            // A signal may have woken it since.
            if report.status.has_ended() || report.status == RunStatus::Suspended {
                return Ok::<_, Error>(report);
            }
        }
    };
    let report = tokio::select!(report = wait => Some(report), () = stop.comes() => None);
    if matches!(report, None | Some(Err(Error::Host(_)))) {
        display::outcome::how_to_resume(id, "The run goes on. Follow it with", session.options);
    }
    let Some(report) = report.transpose()? else { return Ok(Exit::Interrupted) };
    session.print(&report, reply);
    Ok(report.status.into())
}

pub async fn history(id: &str, options: &Options) -> Result<(History, Report)> {
    let replayed = connect(options).await?.read(id).await?;
    Ok((replayed.history, replayed.report))
}
