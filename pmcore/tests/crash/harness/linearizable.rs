//! A linearizability checker for small histories.

use std::collections::HashSet;
use std::hash::Hash;

use super::Call;

/// Whether `calls` can be put in an order that respects real time, in which `apply` gives each its
/// reply and leads from `start` to `end`.
pub fn linearizable<State: Clone + Eq + Hash, Op: Copy, Reply: PartialEq>(
    calls: &[Call<Op, Reply>],
    start: State,
    end: &State,
    apply: impl Fn(&mut State, Op) -> Reply,
) -> bool {
    assert!(calls.len() < 128, "too many calls to check");
    let mut seen = HashSet::new();
    let mut open = vec![((1u128 << calls.len()) - 1, start)];
    while let Some((left, state)) = open.pop() {
        let waiting = || calls.iter().enumerate().filter(|(index, _)| left >> index & 1 == 1);
        let Some(first_end) = waiting().map(|(_, call)| call.ended).min() else {
            if state == *end {
                return true;
            }
            continue;
        };
        for (index, call) in waiting().filter(|(_, call)| call.began < first_end) {
            let mut next = (left & !(1 << index), state.clone());
            if apply(&mut next.1, call.op) == call.reply && seen.insert(next.clone()) {
                open.push(next);
            }
        }
    }
    false
}

#[test]
fn a_stale_read_passes_only_while_it_overlaps_the_write() {
    let swap = |op, reply, began, ended| Call { worker: 0, op, reply, began, ended };
    let check = |calls: &[_], end| linearizable(calls, 0, &end, std::mem::replace);
    assert!(check(&[swap(1, 2, 0, 2), swap(2, 0, 1, 3)], 1));
    assert!(!check(&[swap(1, 2, 0, 1), swap(2, 0, 2, 3)], 1));
    assert!(!check(&[swap(1, 2, 0, 2), swap(2, 0, 1, 3)], 2));
    assert!(!check(&[swap(1, 0, 0, 2), swap(2, 0, 1, 3)], 2));
}
