//! What the person at the terminal may say: no, or stop.

use std::io::{self, IsTerminal, Write};

use anyhow::ensure;
use tokio::signal::unix::{SignalKind, signal};

/// Whether to ask before deleting.
#[derive(Debug, clap::Args)]
pub struct Confirmation {
    /// Do not ask first. Without a terminal nothing is asked anyway
    #[arg(long, short)]
    force: bool,
}

impl Confirmation {
    /// Fails unless the answer is yes, or there is nobody to ask.
    pub fn ask(&self, question: &str) -> anyhow::Result<()> {
        if self.force || !io::stdin().is_terminal() {
            return Ok(());
        }
        write!(io::stderr(), "{question} [y/N] ")?;
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        ensure!(matches!(&*answer.trim().to_lowercase(), "y" | "yes"), "nothing was deleted");
        Ok(())
    }
}

/// Runs `work`, but drops it and fails at Ctrl-C or SIGTERM. From the first call on those signals
/// no longer end the process, so whatever follows belongs in a call of its own.
pub async fn interruptible<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    tokio::select! {
        result = work => return result,
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    anyhow::bail!("interrupted")
}
