//! Runs a [`Scenario`] under every kind of crash, and holds it to an oracle outside the pool.
//!
//! Each check takes a seed and gives a [`Verdict`]; [`seeds`] makes a test of it.

mod disk;
mod history;
mod life;
mod linearizable;
mod memory;
pub mod rig;
mod seeds;
mod sites;
mod stage;

use std::fmt::Debug;

use oncelog_pmcore::{Context, Memento, Pool, Recovery, Result};

pub use self::disk::disk_crashes;
pub use self::history::Call;
pub use self::linearizable::linearizable;
pub use self::memory::{crashes, crashes_twice, panics, persists, schedule, staged};
pub use self::seeds::{Failure, Verdict, ensure, once, seeds, share};
pub use self::sites::assert_flushes_needed;
pub use self::stage::{Stage, overtaken};

/// Some structures, what each worker does to them, and what may come of that.
///
/// Each operation is one unit of work. After a crash the workers may run one after the other, so an
/// operation must be able to finish alone.
pub trait Scenario: Sync {
    /// What `open` gives, shared by the workers.
    type Structures: Sync;
    /// Each worker's root memento.
    type Memento: Memento;
    type Op: Copy + Debug + Send + Sync;
    type Reply: Clone + Debug + PartialEq + Send + Sync;
    /// What the structures hold.
    type Contents: Debug + PartialEq;

    /// The operations of each worker, the same at every call.
    fn scripts(&self) -> &[Vec<Self::Op>];

    fn open(&self, recovery: &mut Recovery) -> Result<Self::Structures>;

    fn run(
        &self,
        structures: &Self::Structures,
        cx: &mut Context<'_>,
        memento: &Self::Memento,
        op: Self::Op,
    ) -> Result<Self::Reply>;

    /// Called while no worker runs.
    fn contents(&self, structures: &Self::Structures, pool: &Pool) -> Self::Contents;

    /// The oracle: whether `calls`, which are all the scripts' operations, can have left `end`.
    /// Most scenarios ask [`linearizable`].
    fn allows(&self, calls: &[Call<Self::Op, Self::Reply>], end: &Self::Contents) -> bool;

    /// Memory that a structure manages itself and that is neither in use nor free.
    fn in_flight(&self, _structures: &Self::Structures) -> usize {
        0
    }
}

/// Scripts of `len` operations for each of `workers`. `draw` is also given a number of its own,
/// from 1, to use as a value.
pub fn random_scripts<Op>(
    seed: u64,
    workers: usize,
    len: usize,
    mut draw: impl FnMut(&mut fastrand::Rng, u64) -> Op,
) -> Vec<Vec<Op>> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let number = |worker, index| (100 * worker + index + 1) as u64;
    (0..workers)
        .map(|worker| (0..len).map(|index| draw(&mut rng, number(worker, index))).collect())
        .collect()
}
