//! What the workers were asked and what they answered, over all the lives of a pool.

use std::fmt::Debug;

use super::{Failure, Verdict, ensure};

/// A finished operation. One that was interrupted began before its crash and ended after it.
#[derive(Clone, Debug)]
pub struct Call<Op, Reply> {
    /// The index of its script.
    pub worker: usize,
    pub op: Op,
    pub reply: Reply,
    /// Places in one order of all beginnings and ends.
    pub began: usize,
    pub ended: usize,
}

#[derive(Clone, Debug)]
pub(super) enum Event<Reply> {
    Began,
    Replied(Reply),
    /// On a disk: the operation and those before it were promised to survive a kill.
    Committed,
    /// And a power cut.
    Synced,
}

#[derive(Clone, Debug)]
struct Entry<Reply> {
    time: u64,
    worker: usize,
    index: usize,
    event: Event<Reply>,
}

#[derive(Clone, Debug)]
pub(super) struct History<Reply>(Vec<Entry<Reply>>);

impl<Reply: Clone + Debug + PartialEq> History<Reply> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn note(&mut self, time: u64, worker: usize, index: usize, event: Event<Reply>) {
        self.0.push(Entry { time, worker, index, event });
    }

    /// What had happened by `time`, as the past of a new life.
    pub fn until(&self, time: u64) -> Self {
        let past = self.0.iter().filter(|entry| entry.time <= time);
        Self(past.map(|entry| Entry { time: 0, ..entry.clone() }).collect())
    }

    /// On a disk, a crash may undo `worker`'s operations from `done` on, unless they were promised.
    pub fn roll_back(&mut self, worker: usize, done: usize, power_cut: bool) -> Verdict<()> {
        for entry in self.0.extract_if(.., |entry| entry.worker == worker && entry.index >= done) {
            let promised = matches!(entry.event, Event::Synced)
                || matches!(entry.event, Event::Committed) && !power_cut;
            ensure(!promised, || format!("{entry:?} was acknowledged and is lost"))?;
        }
        Ok(())
    }

    /// Fails unless each operation of `scripts` was answered, and the same every time.
    pub fn calls<Op: Copy + Debug>(&self, scripts: &[Vec<Op>]) -> Verdict<Vec<Call<Op, Reply>>> {
        let mut calls = Vec::new();
        for (worker, script) in scripts.iter().enumerate() {
            for (index, &op) in script.iter().enumerate() {
                let name = || format!("operation {index} of script {worker}, {op:?},");
                let mut own = (self.0.iter().enumerate())
                    .filter(|(_, entry)| (entry.worker, entry.index) == (worker, index));
                let began = own.next().map_or(0, |(place, _)| place);
                let mut replies = own.filter_map(|(place, entry)| match &entry.event {
                    Event::Replied(reply) => Some((place, reply)),
                    _ => None,
                });
                let (ended, reply) =
                    replies.next().ok_or_else(|| Failure(format!("{} was skipped", name())))?;
                for (_, again) in replies {
                    ensure(again == reply, || {
                        format!("{} gave {reply:?} and then {again:?}", name())
                    })?;
                }
                calls.push(Call { worker, op, reply: reply.clone(), began, ended });
            }
        }
        Ok(calls)
    }
}
