//! Draws the operations of a table's sample before it is timed, and works out their results.

use std::ops::Range;

use fastrand::Rng;

use crate::crew::Tally;

/// With skewed keys, this share of them gets all but this share of the accesses, at every scale.
const SKEW: f64 = 0.2;
/// No key with this number or a higher one is ever inserted.
const ABSENT: u64 = 1 << 62;

/// An operation on the key with this number.
#[derive(Clone, Copy)]
pub enum Op {
    Search(u64),
    Insert(u64),
    Delete(u64),
}

#[derive(Clone, Copy)]
enum Kind {
    /// This many in a hundred insert a new key, and the rest search for one that is there.
    Mix(u32),
    Miss,
    Delete,
}

#[derive(Clone, Copy)]
pub struct Workload {
    kind: Kind,
    skewed: bool,
}

impl Workload {
    pub fn all() -> Vec<(String, Self)> {
        let kinds = [
            ("hit", Kind::Mix(0)),
            ("miss", Kind::Miss),
            ("insert-80", Kind::Mix(80)),
            ("insert-50", Kind::Mix(50)),
            ("insert-20", Kind::Mix(20)),
            ("delete", Kind::Delete),
        ];
        let uniform = |(name, kind): (&str, _)| (name.into(), Self { kind, skewed: false });
        let skewed = |(name, kind)| (format!("{name}-skewed"), Self { kind, skewed: true });
        // Every inserted key is new, so inserts alone have no skewed form.
        let insert = uniform(("insert", Kind::Mix(100)));
        [insert].into_iter().chain(kinds.map(uniform)).chain(kinds.map(skewed)).collect()
    }

    pub fn only_searches(self) -> bool {
        matches!(self.kind, Kind::Mix(0) | Kind::Miss)
    }

    /// `count` operations on a table that holds `held`, and what they return in any order. It moves
    /// `held` on. Skewed deletes repeat some keys and spare others, which the caller then deletes.
    pub fn plan(self, held: &mut Range<u64>, count: u64, rng: &mut Rng) -> (Vec<Op>, Tally) {
        let (oldest, len) = (held.start, held.end - held.start);
        let draw = |index| match self.kind {
            Kind::Mix(inserts) if rng.u32(..100) < inserts => {
                held.end += 1;
                Op::Insert(held.end - 1)
            }
            Kind::Mix(_) => Op::Search(oldest + self.below(len, rng)),
            Kind::Miss => Op::Search(ABSENT + self.below(len, rng)),
            Kind::Delete => {
                held.start += 1;
                Op::Delete(oldest + if self.skewed { self.below(count, rng) } else { index })
            }
        };
        let ops: Vec<Op> = (0..count).map(draw).collect();
        let mut deleted = vec![false; count as usize];
        let results = ops.iter().filter_map(|op| match *op {
            Op::Search(n) | Op::Insert(n) => (n < ABSENT).then_some(n),
            Op::Delete(n) => {
                (!std::mem::replace(&mut deleted[(n - oldest) as usize], true)).then_some(n)
            }
        });
        let expected = Tally::of(results);
        (ops, expected)
    }

    fn below(self, end: u64, rng: &mut Rng) -> u64 {
        match self.skewed {
            true => (end as f64 * rng.f64().powf(SKEW.ln() / (1.0 - SKEW).ln())) as u64,
            false => rng.u64(..end),
        }
    }
}
