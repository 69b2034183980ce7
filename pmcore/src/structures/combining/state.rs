//! The persistent part of a combining queue: for each side, two states and the index of the one
//! that is committed.

use crate::layout::{WORD, lines_for};
use crate::{Addr, Block, Context, Error, Marker, Result};

/// The words that a state holds for each worker. Only a dequeue has a reply.
const ENQUEUE_WORDS: usize = 1;
const DEQUEUE_WORDS: usize = 2;

/// An end of the list, then each worker's last served request and its reply.
#[derive(Clone, Copy)]
pub(super) struct State {
    at: Addr,
    words_each: usize,
}

impl State {
    /// The tail on the enqueue side, and the sentinel on the other.
    pub fn end(self) -> Addr {
        self.at
    }

    pub fn served(self, seat: usize) -> Addr {
        self.at.word(1 + seat * self.words_each)
    }

    /// The sentinel that a dequeue passed, or null if it found the queue empty.
    pub fn reply(self, seat: usize) -> Option<Addr> {
        (self.words_each == DEQUEUE_WORDS).then(|| self.served(seat).word(1))
    }
}

/// One side's index and its two states. They may share lines, since no word is in both.
#[derive(Clone, Copy)]
pub(super) struct States {
    pub index: Addr,
    words_each: usize,
    seats: usize,
}

impl States {
    fn state_words(self) -> usize {
        1 + self.seats * self.words_each
    }

    fn words(self) -> usize {
        1 + 2 * self.state_words()
    }

    pub fn state_bytes(self) -> u64 {
        self.state_words() as u64 * WORD
    }

    pub fn state(self, index: u64) -> State {
        let at = self.index.word(1 + (index & 1) as usize * self.state_words());
        State { at, words_each: self.words_each }
    }

    pub fn committed(self, load: impl FnOnce(Addr) -> u64) -> State {
        self.state(load(self.index))
    }

    /// Makes `to`, which has at least as many seats, begin as `from` does.
    pub fn copy(self, cx: &mut Context<'_>, from: State, to: State) {
        for word in 0..self.state_words() {
            let value = cx.load(from.at.word(word));
            cx.store(to.at.word(word), value);
        }
    }
}

/// The number of seats and the enqueue side, then the dequeue side on lines of its own.
#[derive(Clone, Copy)]
pub(super) struct Body {
    pub at: Addr,
    /// Worker `n` has seat `n - 1`.
    pub seats: usize,
}

impl Body {
    pub const fn lines(seats: usize) -> u64 {
        Self::enqueue_lines(seats) + lines_for(3 + 2 * seats * DEQUEUE_WORDS)
    }

    /// Word 0 is left for the root's pointer, so that a placed queue needs no line for it.
    const fn enqueue_lines(seats: usize) -> u64 {
        lines_for(2 + 3 + 2 * seats * ENQUEUE_WORDS)
    }

    /// Marks nothing, but checks all that it reads.
    pub fn behind(marker: &Marker, root: Addr) -> Result<Self> {
        marker.check_start(root)?;
        marker.check(Block::new(root, 1))?;
        let at: Addr = marker.pool().read(root);
        marker.check_start(at)?;
        marker.check(Block::new(at, 1))?;
        let Ok(seats) = u16::try_from(marker.pool().load(at.word(1))) else {
            return Err(Error::Damaged(format!("byte {} holds no combining queue", root.0)));
        };
        let body = Self { at, seats: seats.into() };
        marker.check(body.block()).map(|()| body)
    }

    pub fn block(self) -> Block {
        Block::new(self.at, Self::lines(self.seats))
    }

    pub fn enqueues(self) -> States {
        States { index: self.at.word(2), words_each: ENQUEUE_WORDS, seats: self.seats }
    }

    pub fn dequeues(self) -> States {
        let index = self.at.line(Self::enqueue_lines(self.seats));
        States { index, words_each: DEQUEUE_WORDS, seats: self.seats }
    }

    /// Lays out a body that is its own root. `fill` writes each side's first state.
    /// It is flushed but not fenced.
    #[track_caller]
    pub fn lay_out(self, cx: &mut Context<'_>, fill: impl FnOnce(&mut Context<'_>, [State; 2])) {
        cx.write(self.at, &(self.at, self.seats as u64));
        let sides = [self.enqueues(), self.dequeues()];
        for side in sides {
            (0..side.words()).for_each(|word| cx.store(side.index.word(word), 0));
        }
        fill(cx, sides.map(|side| side.state(0)));
        cx.flush(self.at, self.block().bytes());
    }
}
