//! The queue with values that point to blocks and extents, which their taker retires.

use std::collections::VecDeque;

use bytes::Bytes;
use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::MsqVol;
use oncelog_pmcore::{Blob, Checkpoint, Context, Error, Extent, Pool, Recovery, Result};

use crate::harness::rig::{Rig, unfinished, unit};
use crate::harness::{self, Call, Scenario, seeds, share};
use crate::queue::{Both, Op, is_fifo, random_ops};

/// A number three times: in a blob, in an extent, and in words that make the node two lines long.
pub type Parcel = (Blob, Extent, [u64; 5]);

oncelog_pmcore::memento! {
    pub struct Post {
        parcel: Checkpoint<Parcel>,
        queue: Both<Parcel>,
    }
}

fn bytes_of(number: u64) -> Bytes {
    number.to_le_bytes().repeat(10).into()
}

pub fn put(
    queue: &MsqVol<Parcel>,
    cx: &mut Context<'_>,
    memento: &Post,
    number: u64,
) -> Result<()> {
    let parcel = memento.parcel.try_get_or(cx, |cx| {
        let bytes = bytes_of(number);
        let extent = cx.alloc_extent(bytes.len() as u64)?;
        cx.write_payload(extent.start, &bytes);
        Ok::<_, Error>((cx.blob(&bytes)?, extent, [number; 5]))
    })?;
    queue.enqueue(cx, &memento.queue.put, parcel)
}

pub fn take(queue: &MsqVol<Parcel>, cx: &mut Context<'_>, memento: &Post) -> Option<u64> {
    let parcel = queue.dequeue(cx, &memento.queue.take)?;
    cx.retire(parcel.0.block());
    cx.retire_extent(parcel.1);
    // On a disk, a payload can be read only once it is committed.
    Some(unpack(cx.pool(), parcel, !cx.pool().needs_commit()))
}

pub fn unpack(pool: &Pool, (blob, extent, copies): Parcel, with_payload: bool) -> u64 {
    let bytes = bytes_of(copies[0]);
    let whole = copies == [copies[0]; 5]
        && pool.read_blob(blob) == bytes
        && (!with_payload || pool.read_payload(extent).unwrap() == bytes);
    // No script has this number, so the oracle refuses it.
    if whole { copies[0] } else { u64::MAX }
}

pub struct Parcels(pub Vec<Vec<Op>>);

impl Scenario for Parcels {
    type Structures = MsqVol<Parcel>;
    type Memento = Post;
    type Op = Op;
    type Reply = Option<u64>;
    type Contents = VecDeque<u64>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<MsqVol<Parcel>> {
        recovery.root("parcels")
    }

    fn run(
        &self,
        queue: &MsqVol<Parcel>,
        cx: &mut Context<'_>,
        memento: &Post,
        op: Op,
    ) -> Result<Option<u64>> {
        match op {
            Op::Put(number) => put(queue, cx, memento, number).map(|()| None),
            Op::Take => Ok(take(queue, cx, memento)),
        }
    }

    fn contents(&self, queue: &MsqVol<Parcel>, pool: &Pool) -> VecDeque<u64> {
        queue.to_vec(pool).into_iter().map(|parcel| unpack(pool, parcel, true)).collect()
    }

    fn allows(&self, calls: &[Call<Op, Option<u64>>], end: &VecDeque<u64>) -> bool {
        is_fifo(calls, end)
    }
}

#[test]
fn schedules() {
    seeds(100, |seed| harness::schedule(&Parcels(random_ops(seed)), seed));
}

#[test]
fn crashes_twice() {
    seeds(2, |seed| harness::crashes_twice(&Parcels(random_ops(seed)), seed, share(100)));
}

#[test]
fn panics() {
    seeds(1, |seed| harness::panics(&Parcels(random_ops(seed)), seed, share(20)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&Parcels(random_ops(seed)), seed, share(40)));
}

#[test]
fn a_dequeued_value_stays_readable_until_its_unit_ends() {
    let memory = SimPmem::new();
    let Rig { pool, root: queue, workers: [mut slow, mut fast, _] } = Rig::open(&memory);
    (1..=3).for_each(|number| unit(&mut fast, |cx, m| put(&queue, cx, m, number).unwrap()));
    assert_eq!(unfinished(&mut slow, |cx, m| take(&queue, cx, m)), Some(1));
    // This retires the node that holds the first value.
    assert_eq!(unit(&mut fast, |cx, m| take(&queue, cx, m)), Some(2));
    pool.reclaim();
    assert_eq!(unit(&mut slow, |cx, m| take(&queue, cx, m)), Some(1));
    assert_eq!(memory.faults(), [""; 0]);
}
