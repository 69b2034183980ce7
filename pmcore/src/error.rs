//! What can go wrong with a pool.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

/// The result of an operation on a pool.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a pool failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The pool cannot grow. Nothing is wrong with it, and a later try may succeed.
    #[error("the disk is full")]
    Full,
    /// The operating system refused.
    #[error("cannot {action} {path}: {cause}")]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or folder.
        path: String,
        /// The system's reason.
        cause: io::Error,
    },
    /// Stored bytes are not what was written. The text names the place.
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    /// Another process has the folder open.
    #[error("{0} is in use by another process")]
    Locked(String),
    /// The pool was written by another program or a later version, or cannot be served here.
    #[error("{0}")]
    Incompatible(String),
    /// A write or a worker failed, so the pool takes no more writes until it is opened again.
    #[error("writing has stopped until a restart: {0}")]
    Stopped(String),
    /// The call breaks a rule of this library.
    #[error("{0}")]
    Misuse(String),
}

/// Remembers the first fatal failure. A failed sync may have dropped its data, so a retry that
/// reports success would prove nothing.
#[derive(Debug, Default)]
pub(crate) struct Latch(OnceLock<String>);

impl Latch {
    pub fn check(&self) -> Result<()> {
        self.0.get().map_or(Ok(()), |reason| Err(Error::Stopped(reason.clone())))
    }

    pub fn trip(&self, reason: impl ToString) -> Error {
        let first = self.0.get_or_init(|| {
            let reason = reason.to_string();
            tracing::error!("writing has stopped until a restart: {reason}");
            reason
        });
        Error::Stopped(first.clone())
    }

    /// Runs `write` unless the latch has tripped, and trips it if `write` fails or panics.
    pub fn guard<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let written = catch_unwind(AssertUnwindSafe(write));
        written.map_err(|_| self.trip("a write panicked"))?.map_err(|error| self.trip(error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_write_follows_one_that_panicked_half_way() {
        let latch = Latch::default();
        assert!(latch.guard::<()>(|| panic!("half way")).is_err());
        assert!(matches!(latch.guard(|| Ok(())), Err(Error::Stopped(_))));
    }
}
