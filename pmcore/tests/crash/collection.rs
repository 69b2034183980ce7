//! One scenario, and one suite of checks, for every queue and stack that holds its own nodes.

use std::collections::VecDeque;
use std::marker::PhantomData;

use oncelog_pmcore::{
    Checkpoint, Context, LINE, Marker, Medium, Memento, Next, Options, Plain, Pool, Ptr, Recovery,
    Result, Structure, Worker,
};

use crate::harness::{Call, Scenario, linearizable, random_scripts};

/// A number that may also own a block, so that a value traced too little or too long is noticed.
/// `PAD` words can push it over the end of a line.
#[derive(Clone, Copy)]
pub struct Parcel<const PAD: usize = 0>([u64; PAD], u64, Ptr<u64>);

impl<const PAD: usize> Plain for Parcel<PAD> {
    const WORDS: usize = PAD + 2;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        (self.0, self.1, self.2).encode(put);
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        let (pad, number, copy) = Plain::decode(take);
        Self(pad, number, copy)
    }

    fn trace(&self, marker: &mut Marker) -> Result<()> {
        self.2.trace(marker)
    }
}

impl<const PAD: usize> Parcel<PAD> {
    /// An even number gets a block, which takes two persists.
    pub fn pack(cx: &mut Context<'_>, memento: &Checkpoint<Ptr<u64>>, number: u64) -> Result<Self> {
        let copy = match number % 2 {
            0 => memento.try_get_or(cx, |cx| cx.make(&number))?,
            _ => Ptr::NULL,
        };
        Ok(Self([number; PAD], number, copy))
    }

    /// Its number, or 0 if its parts disagree.
    pub fn number(self, pool: &Pool) -> u64 {
        let Self(pad, number, copy) = self;
        let whole = pad == [number; PAD] && (copy.is_null() || pool.load(copy.addr()) == number);
        if whole { number } else { 0 }
    }

    pub fn unpack(self, cx: &mut Context<'_>) -> u64 {
        if !self.2.is_null() {
            cx.retire(self.2.block());
        }
        self.number(cx.pool())
    }
}

pub trait Collection<T>: Structure + Sync {
    const LAST_IN_FIRST_OUT: bool;
    type Put: Memento;
    type Take: Memento;

    fn put(&self, cx: &mut Context<'_>, memento: &Self::Put, value: T) -> Result<()>;
    fn take(&self, cx: &mut Context<'_>, memento: &Self::Take) -> Result<Option<T>>;
    /// In the order in which they would be taken.
    fn values(&self, pool: &Pool) -> Vec<T>;
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Put(u64),
    Take,
}

pub struct Parcels<C, const PAD: usize = 0>(Vec<Vec<Op>>, PhantomData<C>);

impl<C, const PAD: usize> Parcels<C, PAD> {
    pub fn new(scripts: &[&[Op]]) -> Self {
        Self(scripts.iter().map(|script| script.to_vec()).collect(), PhantomData)
    }

    pub fn random(seed: u64, workers: usize, len: usize) -> Self {
        let draw =
            |rng: &mut fastrand::Rng, n| if rng.u32(..9) < 5 { Op::Put(n) } else { Op::Take };
        Self(random_scripts(seed, workers, len, draw), PhantomData)
    }
}

impl<C: Collection<Parcel<PAD>>, const PAD: usize> Scenario for Parcels<C, PAD> {
    type Structures = C;
    type Memento = (Checkpoint<Ptr<u64>>, C::Put, C::Take);
    type Op = Op;
    type Reply = Option<u64>;
    type Contents = VecDeque<u64>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<C> {
        recovery.root("collection")
    }

    fn run(
        &self,
        collection: &C,
        cx: &mut Context<'_>,
        (pack, put, take): &Self::Memento,
        op: Op,
    ) -> Result<Option<u64>> {
        match op {
            Op::Put(number) => {
                let parcel = Parcel::pack(cx, pack, number)?;
                collection.put(cx, put, parcel).map(|()| None)
            }
            Op::Take => Ok(collection.take(cx, take)?.map(|parcel| parcel.unpack(cx))),
        }
    }

    fn contents(&self, collection: &C, pool: &Pool) -> VecDeque<u64> {
        collection.values(pool).into_iter().map(|parcel| parcel.number(pool)).collect()
    }

    fn allows(&self, calls: &[Call<Op, Option<u64>>], end: &VecDeque<u64>) -> bool {
        linearizable(calls, VecDeque::new(), end, |held, op| {
            match op {
                Op::Put(number) if C::LAST_IN_FIRST_OUT => held.push_front(number),
                Op::Put(number) => held.push_back(number),
                Op::Take => return held.pop_front(),
            }
            None
        })
    }
}

/// The tests that every collection gets. `persists` are those of a put, a take and an empty take.
macro_rules! suite {
    ($name:ident, workers: $workers:expr, persists: $persists:expr, flushes in: $files:expr) => {
        use $crate::collection::Op::{Put, Take};
        use $crate::collection::{Parcel, Parcels};
        use $crate::harness::{self, seeds, share};

        pub type Narrow = Parcels<$name<Parcel>>;
        type Wide = Parcels<$name<Parcel<5>>, 5>;

        fn random(seed: u64) -> Narrow {
            Parcels::random(seed, $workers + seed as usize % 2, 3)
        }

        #[test]
        fn schedules() {
            seeds(200, |seed| harness::schedule(&random(seed), seed));
        }

        #[test]
        fn crashes_twice() {
            seeds(3, |seed| harness::crashes_twice(&random(seed), seed, share(80)));
        }

        #[test]
        fn panics() {
            seeds(2, |seed| harness::panics(&random(seed), seed, share(40)));
        }

        #[test]
        fn on_a_disk() {
            seeds(2, |seed| harness::disk_crashes(&random(seed), seed, share(200)));
        }

        #[test]
        fn persists() {
            assert_eq!(harness::persists(&Narrow::new(&[&[Put(1), Take, Take]])), $persists);
        }

        #[test]
        fn every_flush_of_a_node_of_two_lines_is_needed() {
            let scenario = Wide::new(&[&[Put(2), Put(3), Take]]);
            harness::assert_flushes_needed(&$files, 2, |seed| harness::crashes(&scenario, seed));
        }

        #[test]
        fn real_threads_lose_and_repeat_nothing() {
            $crate::collection::on_real_threads::<$name<u64>>();
        }
    };
}
pub(crate) use suite;

/// Runs what the simulator leaves out: patience, batched garbage and the processor's own flushes.
pub fn on_real_threads<C: Collection<u64>>() {
    const WORKERS: u64 = 3;
    const PAIRS: u64 = 20_000;
    let (_folder, pool) = real_pool();
    let (mut recovery, mut workers) = pool.recover::<u64, (C::Put, C::Take)>(3).unwrap();
    let collection: C = recovery.root("collection").unwrap();
    recovery.finish().unwrap();
    let empty = pool.stats().heap_used;
    let pairs = |worker: &mut Worker<u64, (C::Put, C::Take)>| {
        let (first, mut taken) = (u64::from(worker.id() - 1) * PAIRS, Vec::new());
        let body = |cx: &mut Context<'_>, (put, take): &(C::Put, C::Take), number| {
            collection.put(cx, put, number)?;
            taken.push(collection.take(cx, take)?.expect("every take follows a put"));
            let more = taken.len() < PAIRS as usize;
            Ok(if more { Next::Unit(number + 1) } else { Next::Stop(0) })
        };
        worker.start(first, body).unwrap();
        worker.release_garbage();
        taken
    };
    let mut taken: Vec<u64> = std::thread::scope(|scope| {
        let threads: Vec<_> = workers.iter_mut().map(|it| scope.spawn(|| pairs(it))).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    taken.sort_unstable();
    assert!(taken.into_iter().eq(0..WORKERS * PAIRS));
    pool.reclaim();
    // The last taker's node may be left in a lane of an elimination stack.
    assert!(pool.stats().heap_used - empty <= LINE, "{:?}", pool.stats());
    assert_eq!(pool.stats().restarts, 0);
}

/// A pool on `pmem` where the processor has it.
pub fn real_pool() -> (tempfile::TempDir, Pool) {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    options.journal_bytes = 4 << 20;
    if cfg!(target_arch = "x86_64") {
        options.medium = Medium::Pmem;
    }
    let pool = Pool::open(folder.path(), &options).unwrap();
    (folder, pool)
}
