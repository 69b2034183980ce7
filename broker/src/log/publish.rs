//! Makes commands durable, and only then shows their records to readers.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::partition::Partition;
use super::{Log, Result};

/// Wakes when the [`Signal`] it came from is raised or dropped.
pub(crate) type Watcher = watch::Receiver<()>;

/// Tells waiting readers to look again. A reader subscribes first and looks second.
#[derive(Default)]
pub(super) struct Signal(watch::Sender<()>);

impl Signal {
    pub fn subscribe(&self) -> Watcher {
        let watcher = self.0.subscribe();
        // Pairs with the fence in `raise`: either the reader sees the change or it is counted.
        std::sync::atomic::fence(Ordering::SeqCst);
        watcher
    }

    pub fn raise(&self) {
        std::sync::atomic::fence(Ordering::SeqCst);
        if self.0.receiver_count() > 0 {
            self.0.send_replace(());
        }
    }
}

#[derive(Default)]
struct Unpublished {
    ends: Vec<(Arc<Partition>, u64)>,
    topic_changes: usize,
}

#[derive(Default)]
pub(super) struct Publisher {
    unpublished: Mutex<Unpublished>,
    /// Held from taking to publishing, so that no commit returns before an earlier one's ends show.
    committing: Mutex<()>,
    undurable_topic_changes: AtomicUsize,
}

impl Publisher {
    /// Called once the command that reached `end` has run.
    pub fn appended(&self, partition: &Arc<Partition>, end: u64) {
        let ends = &mut self.unpublished.lock().ends;
        match ends.last_mut() {
            Some((last, last_end)) if Arc::ptr_eq(last, partition) => {
                *last_end = end.max(*last_end)
            }
            _ => ends.push((Arc::clone(partition), end)),
        }
    }

    /// Called while the catalog is still held alone.
    pub fn topic_changed(&self) {
        self.undurable_topic_changes.fetch_add(1, Ordering::SeqCst);
        self.unpublished.lock().topic_changes += 1;
    }
}

impl Log {
    /// Makes every command that has returned durable, and its records readable.
    pub fn commit(&self) -> Result<()> {
        let _committing = self.publisher.committing.lock();
        let Unpublished { ends, topic_changes } =
            std::mem::take(&mut *self.publisher.unpublished.lock());
        self.pool().commit()?;
        ends.iter().for_each(|(partition, end)| partition.publish(*end));
        ends.iter().for_each(|(partition, _)| partition.topic_signal.raise());
        self.publisher.undurable_topic_changes.fetch_sub(topic_changes, Ordering::SeqCst);
        Ok(())
    }

    /// Whether all that has been seen of topics so far is durable, so that it needs no commit.
    pub fn topics_are_durable(&self) -> bool {
        self.publisher.undurable_topic_changes.load(Ordering::SeqCst) == 0
    }
}
