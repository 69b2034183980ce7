//! The exchanger.

use oncelog_pmcore::structures::{Exchange, Exchanger};
use oncelog_pmcore::{Checkpoint, Context, Next, Pool, Ptr, Recovery, Result, Worker};

use crate::collection::{Parcel, real_pool};
use crate::harness::{self, Call, Scenario, Stage, Verdict, random_scripts, seeds, share};

const PATIENCE: u64 = 6;

/// Each operation offers its number once, and accepts any from the same thousand.
struct Offers(Vec<Vec<u64>>);

impl Scenario for Offers {
    type Structures = Exchanger<Parcel>;
    type Memento = (Checkpoint<Ptr<u64>>, Exchange<Parcel>);
    type Op = u64;
    type Reply = Option<u64>;
    type Contents = ();

    fn scripts(&self) -> &[Vec<u64>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Self::Structures> {
        recovery.root("exchanger")
    }

    fn run(
        &self,
        exchanger: &Self::Structures,
        cx: &mut Context<'_>,
        (pack, exchange): &Self::Memento,
        number: u64,
    ) -> Result<Option<u64>> {
        let (own, pool) = (Parcel::pack(cx, pack, number)?, cx.pool());
        let accept = |other: &Parcel| other.number(pool) / 1000 == number / 1000;
        let theirs = exchanger.try_exchange(cx, exchange, own, PATIENCE, accept)?;
        let held = theirs.unwrap_or(own).unpack(cx);
        Ok(theirs.map(|_| held))
    }

    fn contents(&self, _exchanger: &Self::Structures, _pool: &Pool) {}

    fn allows(&self, calls: &[Call<u64, Option<u64>>], (): &()) -> bool {
        calls.iter().filter(|call| call.reply.is_some()).all(|call| {
            calls.iter().any(|other| {
                (other.reply, call.reply) == (Some(call.op), Some(other.op))
                    && other.worker != call.worker
                    && other.op / 1000 == call.op / 1000
                    && other.began < call.ended
            })
        })
    }
}

fn random(seed: u64) -> Offers {
    Offers(random_scripts(seed, 3, 2, |rng, n| if rng.u32(..5) == 0 { 1000 + n } else { n }))
}

#[test]
fn schedules() {
    seeds(400, |seed| harness::schedule(&random(seed), seed));
}

#[test]
fn crashes_twice() {
    seeds(4, |seed| harness::crashes_twice(&random(seed), seed, share(80)));
}

#[test]
fn panics() {
    seeds(3, |seed| harness::panics(&random(seed), seed, share(30)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&random(seed), seed, share(200)));
}

#[test]
fn the_waiter_takes_five_persists_and_the_taker_three() {
    const CURSORS: u64 = 2;
    let director = |stage: &mut Stage<'_, Offers>| {
        stage.persists(0, 4);
        // Far enough for the offer to need no help.
        stage.steps(0, 2);
        let persists = [1, 0].map(|worker| {
            let so_far = |pool: &Pool| pool.stats().fences - pool.stats().upkeep_fences;
            let before = so_far(stage.pool);
            stage.finish(worker);
            so_far(stage.pool) - before - CURSORS
        });
        assert_eq!(persists, [3, 5]);
    };
    harness::staged(&Offers(vec![vec![1], vec![3]]), 0, 0, &director).unwrap();
    assert_eq!(harness::persists(&Offers(vec![vec![1]])), [4]);
}

/// The harness checks for leaks whenever the first worker only stalls. It then loses at the insert,
/// or withdraws, or is taken, or is refused.
#[test]
fn a_node_is_retired_on_every_path() {
    harness::once(|seed| {
        let taken = harness::overtaken(&Offers(vec![vec![], vec![2], vec![4]]), seed)?;
        let refused = harness::overtaken(&Offers(vec![vec![], vec![1], vec![1001]]), seed)?;
        let beaten =
            harness::staged(&Offers(vec![vec![1], vec![3]]), seed, usize::MAX, &|stage| {
                // Both have seen the slot empty, and the second gets there first.
                stage.persists(0, 3);
                stage.persists(1, 4);
                stage.crash_from_here();
            })?;
        Ok(taken + refused + beaten)
    });
}

/// Two takers have both seen the offer.
fn two_takers(seed: u64) -> Verdict {
    let scenario = Offers(vec![vec![1], vec![3], vec![5]]);
    let race = |steps| {
        harness::staged(&scenario, seed, 2, &|stage| {
            stage.persists(0, 4);
            stage.persists(1, 3);
            stage.persists(2, 3);
            stage.steps(1, steps);
            stage.finish(2);
            stage.crash_from_here();
        })
    };
    (0..6).map(race).sum()
}

#[test]
fn an_offer_is_taken_once() {
    harness::once(two_takers);
}

#[test]
fn the_waiter_finds_its_partner_after_the_slot_has_moved_on() {
    let scenario = Offers(vec![vec![1], vec![2, 4, 6]]);
    harness::once(|seed| {
        harness::staged(&scenario, seed, usize::MAX, &|stage| {
            stage.persists(0, 4);
            stage.finish(1);
            stage.crash_from_here();
        })
    });
}

#[test]
fn a_taken_value_is_not_traced_in_the_node_that_stays_behind() {
    harness::once(|seed| {
        harness::staged(&Offers(vec![vec![1], vec![2], vec![3]]), seed, usize::MAX, &|stage| {
            stage.persists(0, 4);
            stage.finish(1);
            stage.finish(0);
            stage.pool.reclaim();
            stage.crash_from_here();
        })
    });
}

#[test]
fn every_flush_is_needed() {
    harness::assert_flushes_needed(&["structures/exchanger.rs"], 2, |seed| {
        harness::crashes(&Offers(vec![vec![1]]), seed)
    });
}

#[test]
fn two_threads_that_wait_for_each_other_swap_in_step() {
    const ROUNDS: u64 = 300;
    let (_folder, pool) = real_pool();
    let (mut recovery, mut workers) = pool.recover::<u64, Exchange<(u32, u64)>>(2).unwrap();
    let exchanger: Exchanger<(u32, u64)> = recovery.root("exchanger").unwrap();
    recovery.finish().unwrap();
    let swap = |worker: &mut Worker<u64, _>| {
        let (id, mut got) = (u32::from(worker.id()), Vec::new());
        let body = |cx: &mut Context<'_>, memento: &_, round| {
            got.push(exchanger.exchange(cx, memento, (id, round), |_| true)?);
            Ok(if round < ROUNDS { Next::Unit(round + 1) } else { Next::Stop(round) })
        };
        worker.start(1, body).unwrap();
        assert!(got.into_iter().eq((1..=ROUNDS).map(|round| (3 - id, round))));
    };
    std::thread::scope(|scope| {
        workers.iter_mut().for_each(|worker| drop(scope.spawn(|| swap(worker))));
    });
}
