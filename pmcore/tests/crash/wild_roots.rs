//! Open reports a pointer that leads nowhere, and does not panic or show an empty structure.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{
    Clevel, EliminationStack, Exchanger, MsqCas, MsqIndel, TreiberStack,
};
use oncelog_pmcore::{Error, Structure};

const BEYOND_THE_HEAP: u64 = 1 << 36;
const INSIDE_A_WORD: u64 = 8192 + 4;

/// Makes an `S`, puts each of `pointers` in the given word of its root, and opens it.
fn assert_reported<S: Structure>(word: usize, pointers: &[u64]) {
    for &pointer in pointers {
        let pool = SimPmem::new().open().unwrap();
        let (mut recovery, _workers) = pool.recover::<(), ()>(1).unwrap();
        let root = recovery.with_context(|cx| {
            let root = S::create(cx)?;
            cx.store(root.word(word), pointer);
            Ok(root)
        });
        let error = S::open(&mut recovery, root.unwrap()).err();
        assert!(matches!(error, Some(Error::Damaged(_))), "{}, {pointer}: {error:?}", S::kind());
    }
}

#[test]
fn a_wild_or_missing_pointer_is_damage() {
    assert_reported::<MsqCas<u64>>(0, &[0, BEYOND_THE_HEAP, INSIDE_A_WORD]);
    assert_reported::<MsqIndel<u64>>(0, &[0, BEYOND_THE_HEAP, INSIDE_A_WORD]);
    assert_reported::<TreiberStack<u64>>(0, &[BEYOND_THE_HEAP, INSIDE_A_WORD]);
    assert_reported::<EliminationStack<u64>>(8, &[BEYOND_THE_HEAP]);
    assert_reported::<Exchanger<u64>>(0, &[BEYOND_THE_HEAP]);
    assert_reported::<Clevel<u64, u64>>(1, &[1, BEYOND_THE_HEAP]);
    assert_reported::<Clevel<u64, u64>>(2, &[0, BEYOND_THE_HEAP, INSIDE_A_WORD]);
}
