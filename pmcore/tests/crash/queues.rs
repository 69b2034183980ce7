//! The Michael-Scott queues on detectable CAS and on detectable insert and delete.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{
    CasDequeue, CasEnqueue, IndelDequeue, IndelEnqueue, MsqCas, MsqIndel,
};
use oncelog_pmcore::{Context, Next, Plain, Pool, Result};

use crate::collection::Collection;
use crate::collection::Op::{Put, Take};
use crate::harness::{self, Verdict};

macro_rules! queue {
    ($module:ident, $name:ident, $put:ident, $take:ident, $persists:expr, $files:expr) => {
        impl<T: Plain> Collection<T> for $name<T> {
            const LAST_IN_FIRST_OUT: bool = false;
            type Put = $put<T>;
            type Take = $take<T>;

            fn put(&self, cx: &mut Context<'_>, memento: &$put<T>, value: T) -> Result<()> {
                self.enqueue(cx, memento, value)
            }

            fn take(&self, cx: &mut Context<'_>, memento: &$take<T>) -> Result<Option<T>> {
                Ok(self.dequeue(cx, memento))
            }

            fn values(&self, pool: &Pool) -> Vec<T> {
                self.to_vec(pool)
            }
        }

        mod $module {
            use super::$name;

            crate::collection::suite!($name, workers: 2, persists: $persists, flushes in: $files);

            #[test]
            fn a_replayed_enqueue_does_not_move_the_tail_back() {
                let rival = [Put(3), Take, Take];
                let scenario = Narrow::new(&[&[], &[Put(1), Take, Put(5)], &rival]);
                harness::once(|seed| harness::overtaken(&scenario, seed));
            }

            #[test]
            fn a_dequeued_value_is_not_traced_in_the_sentinel() {
                let scenario = Narrow::new(&[&[Put(2), Take]]);
                harness::once(|seed| harness::crashes(&scenario, seed));
            }

            #[test]
            fn a_dequeued_value_outlives_the_next_dequeue() {
                let scenario = Narrow::new(&[&[Put(2), Put(4)], &[Take], &[Take, Put(5), Take]]);
                harness::once(|seed| harness::overtaken(&scenario, seed));
            }

            #[test]
            fn a_stale_head_and_two_crashes_deliver_nothing_twice() {
                harness::once(super::stale_head::<$name<u64>>);
            }

            #[test]
            fn open_finds_the_tail() {
                let steps = super::steps_of_the_first_put_after_open::<$name<u64>>;
                assert_eq!(steps(40), steps(1));
            }
        }
    };
}

queue!(msq_cas, MsqCas, CasEnqueue, CasDequeue, [6, 4, 1], ["structures/msq_cas.rs"]);
queue!(msq_indel, MsqIndel, IndelEnqueue, IndelDequeue, [3, 2, 1], ["structures/msq_indel.rs"]);

/// Two takes in one unit leave the head's flush undone for as long as possible.
fn stale_head<C: Collection<u64>>(seed: u64) -> Verdict {
    let run = |memory: &SimPmem| -> Verdict<()> {
        memory.limit_steps(10_000);
        let pool = memory.open()?;
        let (mut recovery, mut workers) =
            pool.recover::<[u64; 2], ([C::Put; 3], [C::Take; 2])>(1)?;
        let queue: C = recovery.root("queue")?;
        recovery.finish()?;
        let taken = workers[0].resume_or_start([0; 2], |cx, (puts, takes), _| {
            puts.iter().zip(1..).try_for_each(|(put, number)| queue.put(cx, put, number))?;
            let mut take = |memento| queue.take(cx, memento).map(Option::unwrap_or_default);
            Ok(Next::Stop([take(&takes[0])?, take(&takes[1])?]))
        })?;
        let left = queue.values(&pool);
        harness::ensure(taken == [1, 2] && left == [3], || format!("took {taken:?}, left {left:?}"))
    };
    let cuts = |memory: &SimPmem| {
        let mut survivors = Vec::new();
        memory.for_each_crash_point(|point| survivors.extend(point.power_cuts(seed, 2)));
        survivors
    };
    let (memory, mut states) = (SimPmem::new(), 0);
    run(&memory)?;
    for once in cuts(&memory).iter().rev().take(24) {
        run(once)?;
        for twice in cuts(once) {
            run(&twice)?;
            states += 1;
        }
    }
    Ok(states)
}

fn steps_of_the_first_put_after_open<C: Collection<u64>>(length: u64) -> u64 {
    let memory = SimPmem::new();
    let put = |count| {
        let pool = memory.open().unwrap();
        let (mut recovery, mut workers) = pool.recover::<u64, C::Put>(1).unwrap();
        let queue: C = recovery.root("queue").unwrap();
        recovery.finish().unwrap();
        let before = memory.steps();
        let body = |cx: &mut Context<'_>, memento: &C::Put, number| {
            queue.put(cx, memento, number)?;
            Ok(if number < count { Next::Unit(number + 1) } else { Next::Stop(0) })
        };
        workers[0].start(1, body).unwrap();
        memory.steps() - before
    };
    put(length);
    put(1)
}

/// A worker helps a link, whose node is then freed. Its descriptor must not lead open there.
pub fn help_in_a_node_that_is_then_freed(seed: u64) -> Verdict {
    let scenario = msq_cas::Narrow::new(&[&[Put(1)], &[Take]]);
    harness::staged(&scenario, seed, usize::MAX, &|stage| {
        stage.until(0, |stage| stage.structures.to_vec(stage.pool).len() == 1);
        // The cursor, and five for helping.
        stage.persists(1, 6);
        stage.finish(0);
        stage.finish(1);
        stage.pool.reclaim();
        stage.crash_from_here();
    })
}

#[test]
fn a_descriptor_does_not_outlive_the_node_it_helped() {
    harness::once(help_in_a_node_that_is_then_freed);
}
