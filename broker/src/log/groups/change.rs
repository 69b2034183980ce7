//! One command's changes to a group: drafted for the store first, and then applied to the mirror.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::Instant;

use oncelog_pmcore::Blob;

use super::group::{Consumer, Group, Lane, Slot, Span};
use crate::log::{Log, Result};
use crate::store::{Draft, Kind, encode};

/// What a commit leaves in its consumer's slot, beside the document.
#[derive(Clone, Copy)]
pub(super) struct Receipt<'a> {
    pub consumer: &'a str,
    pub reply: Blob,
    pub state: Option<Blob>,
}

#[derive(Default)]
pub(super) struct Change {
    /// `None` drops the offset.
    pub offsets: BTreeMap<Lane, Option<u64>>,
    pub slots: BTreeMap<String, Slot>,
}

impl Change {
    pub fn is_empty(&self) -> bool {
        self.offsets.is_empty() && self.slots.is_empty()
    }

    /// Takes away each open batch that has a span for which `touches` holds.
    pub fn fence(&mut self, group: &Group, touches: impl Fn(&Span) -> bool) {
        for (name, consumer) in &group.consumers {
            if consumer.slot.spans().iter().any(&touches) {
                self.slots.insert(name.clone(), consumer.slot.with_batch_fenced());
            }
        }
    }

    pub fn draft(
        &self,
        draft: &mut Draft<'_, '_>,
        group: &Group,
        receipt: Option<Receipt<'_>>,
    ) -> oncelog_pmcore::Result<()> {
        for (&lane, &offset) in &self.offsets {
            let key = group.offset_key(lane);
            match offset {
                Some(offset) => {
                    draft.put(Kind::Offset, key, &(&group.name, lane), |it| it.number = offset)?
                }
                None => draft.delete(Kind::Offset, key),
            }
        }
        for (name, slot) in &self.slots {
            let document = draft.cx.blob(&encode(slot))?;
            draft.put(
                Kind::Consumer,
                group.consumer_key(name),
                &(&group.name, name),
                |contents| {
                    contents.document = document;
                    if slot.deleted {
                        contents.state = Blob::default();
                    }
                    if let Some(receipt) = receipt.filter(|receipt| receipt.consumer == name) {
                        contents.reply = receipt.reply;
                        contents.state = receipt.state.unwrap_or(contents.state);
                    }
                },
            )?;
        }
        Ok(())
    }

    /// Called once the command has run.
    pub fn apply(self, log: &Log, group: &mut Group) {
        let mut frees_partitions = !self.offsets.is_empty();
        for (lane, offset) in self.offsets {
            match offset {
                Some(offset) => group.offsets.insert(lane, offset),
                None => group.offsets.remove(&lane),
            };
        }
        for (name, slot) in self.slots {
            match (group.has(&name), !slot.deleted) {
                (false, true) => _ = log.groups.consumers.fetch_add(1, Ordering::Relaxed),
                (true, false) => _ = log.groups.consumers.fetch_sub(1, Ordering::Relaxed),
                _ => {}
            }
            frees_partitions |= slot.open.is_none();
            let consumer = group
                .consumers
                .entry(name)
                .or_insert_with(|| Consumer::new(Slot::default(), Instant::now()));
            consumer.slot = slot;
        }
        if frees_partitions {
            group.signal.raise();
        }
    }

    /// Runs it as a command of its own. It stores no records, so it works on a full disk.
    pub fn run(self, log: &Log, group: &mut Group) -> Result<()> {
        if !self.is_empty() {
            log.store.run(|draft| {
                draft.cx.use_reserve();
                self.draft(draft, group, None)
            })?;
            self.apply(log, group);
        }
        Ok(())
    }
}
