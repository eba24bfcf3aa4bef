use anyhow::Result;

use crate::exit::Exit;
use crate::session::{Options, Target};

/// Carry on an interrupted or suspended run, or print the result of one that has ended
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost resume 3f2a --wait")]
pub struct Resume {
    #[command(flatten)]
    target: Target,
}

impl Resume {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        #[cfg(feature = "temporal")]
        if options.temporal.is_some() {
            return crate::temporal::ask(&self.target, None, options).await;
        }
        let session = options.session(self.target.wait)?;
        let resume = async {
            let id = session.runtime.find(&self.target.run).await?;
            if self.target.detach {
                return session.leave_to_others(session.runtime.get(&id).await?, self.target.wait, None).await;
            }
            session.see_through(session.runtime.resume(&id).await?, None).await
        };
        session.interruptibly(resume).await
    }
}
