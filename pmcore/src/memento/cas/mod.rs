//! Detectable compare-and-swap, in one word for each location.
//!
//! A swap first puts in a *mark*: the new value, its worker's id and the parity of that worker's
//! count of successes. The mark is cleaned away only when the success is durably known, by the
//! worker's own record or by a note from whoever helped. The worker does not go on while the mark
//! remains, so it belongs to its last recorded success or to the next, and parity tells which.

mod help;
mod word;

pub(crate) use self::help::{Peers, finish_helping, settle_at_open};
use self::word::{Kind, Marked};
use super::{Memento, Survey};
use crate::layout::WORD;
use crate::{Addr, Checkpoint, Context, Error, Pool, Recovery, Result};

/// How long a reader waits for a mark's owner before it helps, which costs five persists.
const PATIENCE: u32 = 256;

crate::plain! {
    struct Outcome {
        /// Failures carry the count too, or two of them would erase the last success.
        successes: u64,
        /// What a failure found.
        found: Option<u64>,
    }
}

/// The memento of [`CasWord::cas`].
pub struct CasMemento(Checkpoint<Outcome>);

impl CasMemento {
    #[inline]
    fn succeed(&self, cx: &mut Context<'_>, successes: u64) {
        self.0.record(cx, &Outcome { successes, found: None });
        cx.pool().0.peers.set_successes(cx.id(), successes);
    }
}

impl Memento for CasMemento {
    const LINES: u64 = Checkpoint::<Outcome>::LINES;

    fn at(addr: Addr) -> Self {
        Self(Checkpoint::at(addr))
    }

    fn survey(&self, survey: &mut Survey<'_>) -> Result<()> {
        if let (_, Some(outcome)) = self.0.latest(&survey.pool) {
            survey.successes = survey.successes.max(outcome.successes);
        }
        self.0.survey(survey)
    }
}

/// A word of the pool that holds a number or an address, and changes by detectable compare-and-swap.
///
/// Any value up to [`CasWord::MAX`] may be stored in it before it is shared. From then on, reach it
/// only through these methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CasWord(pub Addr);

impl CasWord {
    /// The greatest value, 2⁵³ − 1. An address takes the low 40 bits.
    pub const MAX: u64 = word::MAX_VALUE;

    /// The word's value, which is durable.
    #[inline]
    pub fn load(self, cx: &mut Context<'_>) -> u64 {
        let word = cx.load(self.0);
        if word <= Self::MAX { word } else { self.load_marked(cx, word) }
    }

    #[cold]
    fn load_marked(self, cx: &mut Context<'_>, mut word: u64) -> u64 {
        while let Some(found) = Marked::parse(word) {
            if !cx.wait_while(PATIENCE, |cx| cx.load(self.0) == word) {
                help::help(cx, self.0, found);
            }
            word = cx.load(self.0);
        }
        word
    }

    /// The word's value, for a reader that is no worker. A crash may still undo a swap under way.
    pub fn peek(self, pool: &Pool) -> u64 {
        help::resolve(pool, self.0)
    }

    /// Replaces `old` by `new`, both stable, in three persists. A failure takes one, and returns
    /// what it found. That is stable too, but as an address it keeps nothing alive.
    ///
    /// # Panics
    /// If a value is above [`CasWord::MAX`].
    #[inline]
    pub fn cas(
        self,
        cx: &mut Context<'_>,
        memento: &CasMemento,
        old: u64,
        new: u64,
    ) -> Result<(), u64> {
        if cx.is_replaying()
            && let Some(outcome) = self.outcome(cx, memento)
        {
            return outcome;
        }
        let successes = cx.pool().0.peers.successes(cx.id());
        let mark = match self.put_mark(cx, Kind::of_success(successes + 1), old, new) {
            Ok(mark) => mark,
            Err(found) => {
                memento.0.record(cx, &Outcome { successes, found: Some(found) });
                return Err(found);
            }
        };
        memento.succeed(cx, successes + 1);
        if cx.compare_exchange(self.0, mark.0, new).is_err() {
            self.load(cx);
        }
        // A mark that came back after a crash would pass for a later one of the same parity.
        cx.persist(self.0, WORD);
        Ok(())
    }

    /// In replay, how the interrupted [`CasWord::cas`] ended. `None` if it had no effect, which ends
    /// the replay. It is for a caller whose reasons for the swap may be out of date.
    pub(crate) fn outcome(
        self,
        cx: &mut Context<'_>,
        memento: &CasMemento,
    ) -> Option<Result<(), u64>> {
        let recorded = memento.0.peek(cx);
        if let Some(Outcome { found: Some(found), .. }) = recorded {
            return Some(Err(found));
        }
        // If this worker's mark is still there, it now helps itself.
        self.load(cx);
        cx.persist(self.0, WORD);
        if recorded.is_none() {
            let peers = &cx.pool().0.peers;
            let successes = peers.successes(cx.id());
            if cx.load(peers.helped(cx.id())) <= successes {
                cx.go_live();
                return None;
            }
            memento.succeed(cx, successes + 1);
        }
        Some(Ok(()))
    }

    /// Replaces `old` by `new` in one persist, durably but not detectably. It is for steps that
    /// anyone may take or repeat. On failure it returns what it found.
    ///
    /// # Panics
    /// If a value is above [`CasWord::MAX`].
    #[inline]
    pub fn cas_quiet(self, cx: &mut Context<'_>, old: u64, new: u64) -> Result<(), u64> {
        let mark = self.put_mark(cx, Kind::Quiet, old, new)?;
        // Not persisted: should this mark come back, it yields the same value and tells nobody.
        let _maybe_helped = cx.compare_exchange(self.0, mark.0, new);
        Ok(())
    }

    /// Commits a swap.
    #[inline]
    fn put_mark(self, cx: &mut Context<'_>, kind: Kind, old: u64, new: u64) -> Result<Marked, u64> {
        assert!(old | new <= Self::MAX, "a CAS word cannot hold {}", old.max(new));
        let mark = Marked::new(kind, cx.id(), new);
        while cx.compare_exchange(self.0, old, mark.0).is_err() {
            let found = self.load(cx);
            if found != old {
                return Err(found);
            }
        }
        cx.persist(self.0, WORD);
        Ok(mark)
    }

    /// At open, finishes any swap that a crash left under way, and returns the value. The word's
    /// block must have been marked.
    #[inline]
    pub fn repair(self, recovery: &mut Recovery) -> Result<u64> {
        let word = recovery.pool().load(self.0);
        let Some(found) = Marked::parse(word) else { return Ok(word) };
        // Every descriptor has been settled, so nothing can be frozen.
        if found.kind() == Kind::Frozen || !recovery.pool().0.peers.knows(found.worker()) {
            return Err(Error::Damaged(format!(
                "the word at byte {} holds a swap that no worker made",
                self.0.0
            )));
        }
        recovery.with_context(|cx| Ok(self.load(cx)))
    }
}
