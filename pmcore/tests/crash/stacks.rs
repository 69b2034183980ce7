//! The Treiber stack and the elimination stack.

use oncelog_pmcore::structures::{
    EliminationPop, EliminationPush, EliminationStack, Pop, Push, TreiberStack,
};
use oncelog_pmcore::{Context, Plain, Pool, Result};

use crate::collection::Collection;

impl<T: Plain> Collection<T> for TreiberStack<T> {
    const LAST_IN_FIRST_OUT: bool = true;
    type Put = Push<T>;
    type Take = Pop<T>;

    fn put(&self, cx: &mut Context<'_>, memento: &Push<T>, value: T) -> Result<()> {
        self.push(cx, memento, value)
    }

    fn take(&self, cx: &mut Context<'_>, memento: &Pop<T>) -> Result<Option<T>> {
        Ok(self.pop(cx, memento))
    }

    fn values(&self, pool: &Pool) -> Vec<T> {
        self.to_vec(pool)
    }
}

impl<T: Plain> Collection<T> for EliminationStack<T> {
    const LAST_IN_FIRST_OUT: bool = true;
    type Put = EliminationPush<T>;
    type Take = EliminationPop<T>;

    fn put(&self, cx: &mut Context<'_>, memento: &Self::Put, value: T) -> Result<()> {
        self.push(cx, memento, value)
    }

    fn take(&self, cx: &mut Context<'_>, memento: &Self::Take) -> Result<Option<T>> {
        self.pop(cx, memento)
    }

    fn values(&self, pool: &Pool) -> Vec<T> {
        self.to_vec(pool)
    }
}

mod treiber {
    use super::TreiberStack;

    crate::collection::suite!(
        TreiberStack, workers: 2, persists: [5, 4, 1], flushes in: ["structures/treiber.rs"]
    );

    #[test]
    fn a_replayed_push_does_not_write_to_its_published_node() {
        let scenario = Narrow::new(&[&[Put(1)], &[Put(2)], &[Put(3)]]);
        harness::once(|seed| harness::overtaken(&scenario, seed));
    }

    #[test]
    fn a_stalled_pop_keeps_its_node_from_being_reused() {
        let scenario = Narrow::new(&[&[Put(1), Put(2)], &[Take], &[Take, Take, Put(3)]]);
        harness::once(|seed| harness::overtaken(&scenario, seed));
    }
}

mod elimination {
    use super::EliminationStack;
    use crate::collection::Op;
    use crate::harness::{Stage, Verdict};

    crate::collection::suite!(
        EliminationStack, workers: 3, persists: [5, 4, 1], flushes in: ["structures/elimination.rs"]
    );

    /// Script 0 pushes 1 and 3. Scripts 1 and 2 read the top in between, so both lose. Script 1 is
    /// then stopped with its offer made. The scripts after those only add to the number of lanes.
    fn collide(
        [first, second]: [Op; 2],
        idle: usize,
        (seed, points): (u64, usize),
        then: impl Fn(&mut Stage<'_, Narrow>),
    ) -> Verdict {
        let mut scripts: Vec<&[Op]> = vec![&[Put(1), Put(3)]];
        scripts.extend([&first, &second].map(std::slice::from_ref));
        scripts.resize(3 + idle, &[]);
        let until_recorded = |op| if matches!(op, Take) { 2 } else { 3 };
        harness::staged(&Narrow::new(&scripts), seed, points, &|stage| {
            // A cursor, a push and the next cursor.
            stage.persists(0, 7);
            stage.persists(1, until_recorded(first));
            stage.persists(2, until_recorded(second));
            stage.finish(0);
            // The failure, the offer's node, its record and its link.
            stage.persists(1, 4);
            then(stage);
        })
    }

    fn numbers(stage: &Stage<'_, Narrow>) -> Vec<u64> {
        let parcels = stage.structures.to_vec(stage.pool);
        parcels.into_iter().map(|parcel| parcel.number(stage.pool)).collect()
    }

    /// Without a crash, the harness also checks that the push's unused node was retired.
    #[test]
    fn a_push_and_a_pop_cancel_out_and_leak_nothing() {
        let cancel = |seed, ops| {
            collide(ops, 0, (seed, usize::MAX), |stage| {
                stage.crash_from_here();
                assert!(stage.finish(2));
                // It has ended while the other stood still, and has left the stack as it was.
                assert_eq!(numbers(stage), [3, 1]);
            })
        };
        harness::once(|seed| Ok(cancel(seed, [Put(5), Take])? + cancel(seed, [Take, Put(5)])?));
    }

    #[test]
    fn either_side_of_an_elimination_may_panic_at_any_step() {
        let panic = |seed, victim: usize, steps| {
            collide([Put(5), Take], 0, (seed, 0), |stage| {
                if victim == 1 {
                    stage.finish(2);
                }
                if stage.steps(victim, steps) {
                    stage.panic(victim);
                }
                stage.finish(2);
                assert_eq!(numbers(stage), [3, 1]);
            })
        };
        harness::once(|seed| {
            (0..80).map(|step| panic(seed, 1 + step as usize % 2, step / 2)).sum()
        });
    }

    #[test]
    fn two_pushes_or_two_pops_do_not_pair_up() {
        harness::once(|seed| {
            let same = |ops, left: &[u64]| {
                collide(ops, 0, (seed, 0), |stage| {
                    stage.finish(2);
                    assert_eq!(numbers(stage), left);
                })
            };
            Ok(same([Put(5), Put(7)], &[7, 3, 1])? + same([Take, Take], &[1])?)
        });
    }

    /// The draw depends on the worker's clock, which has moved on by the time of a replay. An offer
    /// that was withdrawn from another lane would be left in its own, for open to stumble on.
    #[test]
    fn a_replay_goes_to_the_lane_of_its_offer() {
        let replay = |seed, idle| {
            collide([Put(5), Take], idle, (seed, 1), |stage| {
                stage.panic(1);
                stage.finish(1);
                stage.finish(2);
                stage.pool.reclaim();
                stage.crash_from_here();
            })
        };
        harness::once(|seed| [1, 3, 5, 13].into_iter().map(|idle| replay(seed, idle)).sum());
    }
}
