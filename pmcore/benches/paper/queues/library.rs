//! The library's queues and stacks, as the benchmark drives them.

use oncelog_pmcore::structures::{
    CasDequeue, CasEnqueue, CombiningDequeue, CombiningEnqueue, CombiningQueue, Dequeue,
    EliminationPop, EliminationPush, EliminationStack, Enqueue, IndelDequeue, IndelEnqueue, MsqCas,
    MsqIndel, MsqVol, Pop, Push, TreiberStack,
};
use oncelog_pmcore::{Context, Pool, Recovery, Result, memento};

use super::Queue;

/// `$wrap` makes a `Result` of what `$take` returns.
macro_rules! adapt {
    (
        $name:literal: $type:ident, stack: $stack:literal,
        $mementos:ident { $put:ident: $put_memento:ident, $take:ident: $take_memento:ident },
        $wrap:path
    ) => {
        memento! {
            pub struct $mementos {
                put: $put_memento<u64>,
                take: $take_memento<u64>,
            }
        }

        impl Queue for $type<u64> {
            const NAME: &str = $name;
            const LAST_IN_FIRST_OUT: bool = $stack;
            type Memento = $mementos;

            fn create(recovery: &mut Recovery) -> Result<Self> {
                recovery.root($name)
            }

            #[inline]
            fn put(&self, cx: &mut Context<'_>, memento: &$mementos, value: u64) -> Result<()> {
                self.$put(cx, &memento.put, value)
            }

            #[inline]
            fn take(&self, cx: &mut Context<'_>, memento: &$mementos) -> Result<Option<u64>> {
                $wrap(self.$take(cx, &memento.take))
            }

            fn contents(&self, pool: &Pool) -> Vec<u64> {
                self.to_vec(pool)
            }
        }
    };
}

adapt! {
    "msq-cas": MsqCas, stack: false,
    CasMementos { enqueue: CasEnqueue, dequeue: CasDequeue }, Ok
}
adapt! {
    "msq-indel": MsqIndel, stack: false,
    IndelMementos { enqueue: IndelEnqueue, dequeue: IndelDequeue }, Ok
}
adapt! {
    "msq-vol": MsqVol, stack: false,
    VolMementos { enqueue: Enqueue, dequeue: Dequeue }, Ok
}
adapt! {
    "combining": CombiningQueue, stack: false,
    CombiningMementos { enqueue: CombiningEnqueue, dequeue: CombiningDequeue }, Ok
}
adapt! {
    "treiber": TreiberStack, stack: true,
    TreiberMementos { push: Push, pop: Pop }, Ok
}
adapt! {
    "elimination": EliminationStack, stack: true,
    EliminationMementos { push: EliminationPush, pop: EliminationPop }, std::convert::identity
}
