//! Two operations on one queue in each unit, with values that are pointers. Replay of the first must
//! not be misled by what the second left, and open must keep what either has taken.

use std::collections::VecDeque;
use std::marker::PhantomData;

use oncelog_pmcore::structures::{
    CombiningDequeue, CombiningEnqueue, CombiningQueue, Dequeue, Enqueue, MsqVol,
};
use oncelog_pmcore::{Checkpoint, Context, Memento, Pool, Ptr, Recovery, Result, Structure};

use crate::harness::{self, Call, Scenario, random_scripts, seeds, share};
use crate::queue::Op::{self, Put, Take};
use crate::queue::is_fifo;

type Boxed = Ptr<u64>;

trait Queue: Structure + Sync {
    type Memento: Memento;

    fn apply(&self, cx: &mut Context<'_>, memento: &Self::Memento, op: Op) -> Result<Option<u64>>;
    fn boxes(&self, pool: &Pool) -> Vec<Boxed>;
}

macro_rules! queue {
    ($queue:ident, $memento:ident($put:ident, $take:ident)) => {
        oncelog_pmcore::memento! {
            struct $memento {
                make: Checkpoint<Boxed>,
                put: $put<Boxed>,
                take: $take<Boxed>,
            }
        }

        impl Queue for $queue<Boxed> {
            type Memento = $memento;

            fn apply(
                &self,
                cx: &mut Context<'_>,
                memento: &$memento,
                op: Op,
            ) -> Result<Option<u64>> {
                if let Put(value) = op {
                    let boxed = memento.make.try_get_or(cx, |cx| cx.make(&value))?;
                    return self.enqueue(cx, &memento.put, boxed).map(|()| None);
                }
                Ok(self.dequeue(cx, &memento.take).map(|boxed| {
                    cx.retire(boxed.block());
                    cx.load(boxed.addr())
                }))
            }

            fn boxes(&self, pool: &Pool) -> Vec<Boxed> {
                self.to_vec(pool)
            }
        }
    };
}

queue!(MsqVol, VolMemento(Enqueue, Dequeue));
queue!(CombiningQueue, CombiningMemento(CombiningEnqueue, CombiningDequeue));

struct Twice<Q>(Vec<Vec<[Op; 2]>>, PhantomData<Q>);

fn msq_vol(scripts: Vec<Vec<[Op; 2]>>) -> Twice<MsqVol<Boxed>> {
    Twice(scripts, PhantomData)
}

fn combining(scripts: Vec<Vec<[Op; 2]>>) -> Twice<CombiningQueue<Boxed>> {
    Twice(scripts, PhantomData)
}

fn random_ops(seed: u64) -> Vec<Vec<[Op; 2]>> {
    random_scripts(seed, 2, 2, |rng, n| [n, n + 50].map(|n| if rng.bool() { Put(n) } else { Take }))
}

impl<Q: Queue> Scenario for Twice<Q> {
    type Structures = Q;
    type Memento = [Q::Memento; 2];
    type Op = [Op; 2];
    type Reply = [Option<u64>; 2];
    type Contents = VecDeque<u64>;

    fn scripts(&self) -> &[Vec<[Op; 2]>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Q> {
        recovery.root("queue")
    }

    fn run(
        &self,
        queue: &Q,
        cx: &mut Context<'_>,
        memento: &Self::Memento,
        ops: [Op; 2],
    ) -> Result<Self::Reply> {
        Ok([queue.apply(cx, &memento[0], ops[0])?, queue.apply(cx, &memento[1], ops[1])?])
    }

    fn contents(&self, queue: &Q, pool: &Pool) -> VecDeque<u64> {
        queue.boxes(pool).into_iter().map(|boxed| pool.load(boxed.addr())).collect()
    }

    fn allows(&self, calls: &[Call<[Op; 2], Self::Reply>], end: &VecDeque<u64>) -> bool {
        let halves = calls.iter().flat_map(|&Call { worker, op, reply, began, ended }| {
            [0, 1].map(|half| Call { worker, op: op[half], reply: reply[half], began, ended })
        });
        is_fifo(&halves.collect::<Vec<_>>(), end)
    }
}

#[test]
fn msq_vol_crashes_twice() {
    seeds(2, |seed| harness::crashes_twice(&msq_vol(random_ops(seed)), seed, share(60)));
}

#[test]
fn combining_crashes_twice() {
    seeds(2, |seed| harness::crashes_twice(&combining(random_ops(seed)), seed, share(60)));
}

#[test]
fn a_dequeue_that_lost_the_last_value_does_not_find_the_claim_of_the_next() {
    let scripts = vec![vec![[Put(1), Take]], vec![[Take, Take]], vec![[Take, Put(2)]]];
    seeds(12, |seed| harness::crashes(&msq_vol(scripts.clone()), seed));
}

#[test]
fn a_combined_reply_outlasts_the_next_request() {
    let script = vec![[Put(1), Put(2)], [Take, Take]];
    seeds(1, |seed| harness::crashes(&combining(vec![script.clone()]), seed));
    seeds(1, |seed| harness::panics(&combining(vec![script.clone()]), seed, share(40)));
}

/// Its value was freed with its unit, and the committed state still names it.
#[test]
fn an_old_combined_reply_is_not_followed() {
    let script = vec![[Put(1), Take], [Put(2), Take], [Take, Take]];
    seeds(1, |seed| harness::crashes_twice(&combining(vec![script.clone()]), seed, share(20)));
}
