//! The library's queues and stacks, as the benchmark drives them.

use oncelog_pmcore::structures::{
    CombiningDequeue, CombiningEnqueue, CombiningQueue, Dequeue, Enqueue, MsqVol,
};
use oncelog_pmcore::{Context, Pool, Recovery, Result, memento};

use super::Queue;

macro_rules! queue {
    ($name:literal, $type:ty, $mementos:ident($put:ty, $take:ty)) => {
        memento! {
            pub struct $mementos {
                put: $put,
                take: $take,
            }
        }

        impl Queue for $type {
            const NAME: &str = $name;
            type Memento = $mementos;

            fn create(recovery: &mut Recovery) -> Result<Self> {
                recovery.root($name)
            }

            #[inline]
            fn put(&self, cx: &mut Context<'_>, memento: &$mementos, value: u64) -> Result<()> {
                self.enqueue(cx, &memento.put, value)
            }

            #[inline]
            fn take(&self, cx: &mut Context<'_>, memento: &$mementos) -> Result<Option<u64>> {
                Ok(self.dequeue(cx, &memento.take))
            }

            fn contents(&self, pool: &Pool) -> Vec<u64> {
                self.to_vec(pool)
            }
        }
    };
}

queue!("msq-vol", MsqVol<u64>, VolMementos(Enqueue<u64>, Dequeue<u64>));
queue!(
    "combining",
    CombiningQueue<u64>,
    CombiningMementos(CombiningEnqueue<u64>, CombiningDequeue<u64>)
);
