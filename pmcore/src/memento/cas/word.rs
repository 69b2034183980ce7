//! The forms that a word of detectable CAS takes: two bits of kind, nine of worker, and a payload.

const PAYLOAD_BITS: u32 = 53;
const WORKER_BITS: u32 = 9;
pub(super) const MAX_VALUE: u64 = (1 << PAYLOAD_BITS) - 1;
pub(super) const WORKER_IDS: usize = 1 << WORKER_BITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A detectable swap under way, which is an even success of its worker.
    Even,
    /// The same, for an odd success.
    Odd,
    /// A swap under way that nobody will ask about.
    Quiet,
    /// A swap that its worker is helping. The payload is a ticket, so the word never recurs.
    Frozen,
}

impl Kind {
    /// The kind of mark for a worker's `number`-th success.
    #[inline]
    pub fn of_success(number: u64) -> Self {
        if number.is_multiple_of(2) { Self::Even } else { Self::Odd }
    }
}

/// A word that is not clean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Marked(pub u64);

impl Marked {
    #[inline]
    pub fn new(kind: Kind, worker: u16, payload: u64) -> Self {
        Self(((kind as u64) << WORKER_BITS | u64::from(worker)) << PAYLOAD_BITS | payload)
    }

    /// `None` if `word` is just a value.
    #[inline]
    pub fn parse(word: u64) -> Option<Self> {
        (word > MAX_VALUE).then_some(Self(word))
    }

    pub fn kind(self) -> Kind {
        [Kind::Even, Kind::Odd, Kind::Quiet, Kind::Frozen]
            [(self.0 >> (WORKER_BITS + PAYLOAD_BITS)) as usize]
    }

    pub fn worker(self) -> u16 {
        (self.0 >> PAYLOAD_BITS) as u16 % WORKER_IDS as u16
    }

    pub fn payload(self) -> u64 {
        self.0 & MAX_VALUE
    }
}
