use anyhow::{Result, bail};
use wfhost_runtime::{Answer, Request};

use crate::display::{self, for_shell};
use crate::exit::Exit;
use crate::session::Options;

/// Let a run's attempts finish, and start no new ones
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost pause 3f2a --step deploy")]
pub struct Pause {
    /// The run's id, or the start of it
    run: String,
    /// Hold back only this step, and those inside it
    #[arg(long, value_name = "PATH")]
    step: Option<String>,
}

impl Pause {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        #[cfg(feature = "temporal")]
        if options.temporal.is_some() {
            let target = crate::session::Target { run: self.run, wait: false, detach: true };
            return crate::temporal::ask(&target, Some(Request::pause(self.step.as_deref())), options).await;
        }
        let session = options.session(false)?;
        let id = session.runtime.find(&self.run).await?;
        let answered = session.runtime.request(&id, Request::pause(self.step.as_deref())).await?;
        session.runtime.idle().await;
        session.progress.finish();
        if let Answer::Refused(why) = answered.answer {
            bail!("{why}");
        }
        session.progress.say(format_args!(
            "Go on with: wfhost unpause {}{}",
            for_shell(&id),
            options.store_argument().unwrap_or_default()
        ));
        if options.json {
            display::json(&session.runtime.report(&id).await?);
        }
        Ok(Exit::Success)
    }
}
