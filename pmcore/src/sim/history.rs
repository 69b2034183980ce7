//! What persistent memory holds at one moment: a durable image, and the stores that may be lost.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::LINE;
use crate::layout::WORD;
use crate::medium::{GROWTH_UNIT, Space};

pub(super) enum Event {
    Store {
        space: Space,
        at: u64,
        value: u64,
    },
    Flush {
        worker: u16,
        space: Space,
        line: u64,
    },
    Fence {
        worker: u16,
    },
    /// Poison, which is durable at once, as if another worker had used the range and persisted it.
    Fill {
        space: Space,
        range: Range<u64>,
        value: u64,
    },
    Grow {
        space: Space,
        len: u64,
    },
    /// Open makes the whole mapping durable.
    SyncAll,
}

#[derive(Clone, Copy)]
struct Store {
    time: u64,
    at: u64,
    value: u64,
}

#[derive(Clone)]
pub(super) struct Image {
    durable: [Vec<u64>; 2],
    /// Each line's stores since it was last durable, oldest first.
    pending: BTreeMap<(Space, u64), Vec<Store>>,
    /// Flushes that wait for their worker's fence, each with the time it was issued.
    flushed: Vec<(u16, Space, u64, u64)>,
    time: u64,
}

impl Image {
    pub fn new() -> Self {
        let heap = vec![0; (GROWTH_UNIT / WORD) as usize];
        Self { durable: [heap, Vec::new()], pending: BTreeMap::new(), flushed: Vec::new(), time: 0 }
    }

    pub fn words(&self, space: Space) -> &[u64] {
        &self.durable[space as usize]
    }

    pub fn apply(&mut self, event: &Event) {
        self.time += 1;
        match *event {
            Event::Store { space, at, value } => {
                self.pending.entry((space, at / LINE * LINE)).or_default().push(Store {
                    time: self.time,
                    at,
                    value,
                });
            }
            Event::Flush { worker, space, line } => {
                self.flushed.push((worker, space, line, self.time))
            }
            Event::Fence { worker } => {
                let fenced: Vec<_> =
                    self.flushed.extract_if(.., |flush| flush.0 == worker).collect();
                for (_, space, line, time) in fenced {
                    let stores = self.pending.get(&(space, line));
                    let count = stores
                        .map_or(0, |stores| stores.partition_point(|store| store.time < time));
                    self.write_back(space, line, count);
                }
            }
            Event::Fill { space, ref range, value } => {
                let lines =
                    self.pending.range_mut((space, range.start / LINE * LINE)..(space, range.end));
                lines.for_each(|(_, stores)| stores.retain(|store| !range.contains(&store.at)));
                self.pending.retain(|_, stores| !stores.is_empty());
                self.durable[space as usize]
                    [(range.start / WORD) as usize..(range.end / WORD) as usize]
                    .fill(value);
            }
            Event::Grow { space, len } => {
                self.durable[space as usize].resize((len / WORD) as usize, 0)
            }
            Event::SyncAll => *self = self.keeping(&self.pending_counts()),
        }
    }

    /// Makes the oldest `count` pending stores of a line durable.
    fn write_back(&mut self, space: Space, line: u64, count: usize) {
        let Some(stores) = self.pending.get_mut(&(space, line)) else { return };
        for store in stores.drain(..count) {
            self.durable[space as usize][(store.at / WORD) as usize] = store.value;
        }
        if stores.is_empty() {
            self.pending.remove(&(space, line));
        }
    }

    /// How many stores are pending in each line that has any.
    pub fn pending_counts(&self) -> Vec<usize> {
        self.pending.values().map(Vec::len).collect()
    }

    /// The memory after a power cut that kept `kept[i]` stores of the i-th pending line.
    pub fn keeping(&self, kept: &[usize]) -> Self {
        let mut after = self.clone();
        for (&(space, line), &count) in self.pending.keys().zip(kept) {
            after.write_back(space, line, count);
        }
        after.pending.clear();
        after.flushed.clear();
        after
    }

    /// The memory after a kill: no store is lost, and none has become durable.
    pub fn killed(&self) -> Self {
        Self { flushed: Vec::new(), ..self.clone() }
    }
}
