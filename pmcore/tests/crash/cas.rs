//! Detectable CAS on a few bare words.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::{
    Addr, Block, CasMemento, CasWord, Checkpoint, Context, Error, Next, Pool, Recovery, Result,
    Structure,
};

use crate::harness::{self, Call, Scenario, Stage, linearizable, random_scripts, seeds, share};

const WORDS: usize = 2;

/// Words on a line each, so that flushing one does nothing for another.
pub struct Words<const REPAIRED: bool>(pub [CasWord; WORDS]);

impl<const REPAIRED: bool> Structure for Words<REPAIRED> {
    fn kind() -> String {
        "words".into()
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        Ok(cx.make(&[0u64; 8 * WORDS])?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, WORDS as u64))?;
        let words = std::array::from_fn(|index| CasWord(root.line(index as u64)));
        for word in words.iter().filter(|_| REPAIRED) {
            word.repair(recovery)?;
        }
        Ok(Self(words))
    }
}

/// Each names its word first.
#[derive(Clone, Copy, Debug)]
enum Op {
    Swap(usize, u64, u64),
    /// Adds one, in a loop, and replies with the value before.
    Count(usize),
    /// Raises the word to at least this, quietly.
    Raise(usize, u64),
    Read(usize),
}
use Op::{Count, Raise, Read, Swap};

oncelog_pmcore::memento! {
    struct Steps {
        seen: Checkpoint<u64>,
        swap: CasMemento,
        count: CasMemento,
    }
}

/// Without repair, marks outlive open and are met by the workers.
struct Swaps<const REPAIRED: bool>(Vec<Vec<Op>>);

impl<const REPAIRED: bool> Scenario for Swaps<REPAIRED> {
    type Structures = Words<REPAIRED>;
    type Memento = Steps;
    type Op = Op;
    type Reply = Result<u64, u64>;
    type Contents = [u64; WORDS];

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Self::Structures> {
        recovery.root("words")
    }

    fn run(
        &self,
        Words(words): &Self::Structures,
        cx: &mut Context<'_>,
        memento: &Steps,
        op: Op,
    ) -> Result<Self::Reply> {
        Ok(match op {
            Swap(word, old, new) => words[word].cas(cx, &memento.swap, old, new).map(|()| old),
            Read(word) => Ok(memento.seen.get_or(cx, |cx| words[word].load(cx))),
            Count(word) => loop {
                let seen = memento.seen.get_or(cx, |cx| words[word].load(cx));
                if words[word].cas(cx, &memento.count, seen, seen + 1).is_ok() {
                    break Ok(seen);
                }
            },
            Raise(word, least) => loop {
                let seen = words[word].load(cx);
                if seen >= least || words[word].cas_quiet(cx, seen, least).is_ok() {
                    break Ok(0);
                }
            },
        })
    }

    fn contents(&self, Words(words): &Self::Structures, pool: &Pool) -> [u64; WORDS] {
        words.map(|word| word.peek(pool))
    }

    fn allows(&self, calls: &[Call<Op, Self::Reply>], end: &[u64; WORDS]) -> bool {
        linearizable(calls, [0; WORDS], end, |words, op| match op {
            Swap(word, old, _) if words[word] != old => Err(words[word]),
            Swap(word, _, new) => Ok(std::mem::replace(&mut words[word], new)),
            Read(word) => Ok(words[word]),
            Count(word) => {
                words[word] += 1;
                Ok(words[word] - 1)
            }
            Raise(word, least) => {
                words[word] = words[word].max(least);
                Ok(0)
            }
        })
    }
}

type Unrepaired = Swaps<false>;

/// Word 0 goes back and forth between few values, and word 1 only rises.
fn random<const REPAIRED: bool>(seed: u64) -> Swaps<REPAIRED> {
    Swaps(random_scripts(seed, 2 + seed as usize / 2 % 2, 3, |rng, _| match rng.u32(..10) {
        0..4 => Swap(0, rng.u64(..2), rng.u64(..2)),
        4..8 => Count(rng.usize(..WORDS)),
        8 => Raise(1, rng.u64(1..5)),
        _ => Read(rng.usize(..WORDS)),
    }))
}

#[test]
fn schedules() {
    seeds(400, |seed| harness::schedule(&random::<true>(seed), seed));
}

#[test]
fn crashes_twice() {
    seeds(8, |seed| match seed % 2 {
        0 => harness::crashes_twice(&random::<false>(seed), seed, share(80)),
        _ => harness::crashes_twice(&random::<true>(seed), seed, share(80)),
    });
}

#[test]
fn panics() {
    seeds(4, |seed| harness::panics(&random::<false>(seed), seed, share(30)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&random::<true>(seed), seed, share(80)));
}

#[test]
fn a_success_takes_three_persists_and_a_failure_or_a_quiet_swap_one() {
    // A read's one persist is its record.
    let script = vec![Swap(0, 0, 1), Swap(0, 0, 1), Raise(1, 5), Read(0)];
    assert_eq!(harness::persists(&Swaps::<true>(vec![script])), [3, 1, 1, 1]);
}

fn is_marked<const REPAIRED: bool>(stage: &Stage<'_, Swaps<REPAIRED>>) -> bool {
    stage.pool.load(stage.structures.0[0].0) > CasWord::MAX
}

#[test]
fn a_load_that_helps_takes_five_persists() {
    let director = |stage: &mut Stage<'_, Unrepaired>| {
        stage.until(0, is_marked);
        let before = stage.pool.stats().fences;
        stage.finish(1);
        let cursors_and_record = 3;
        assert_eq!(stage.pool.stats().fences - before, 5 + cursors_and_record);
        assert!(!is_marked(stage));
    };
    harness::staged(&Swaps(vec![vec![Swap(0, 0, 1)], vec![Read(0)]]), 0, 0, &director).unwrap();
}

#[test]
fn a_reader_that_is_no_worker_sees_through_marks_and_frozen_words() {
    let director = |stage: &mut Stage<'_, Unrepaired>| {
        stage.until(0, is_marked);
        let mut forms = std::collections::BTreeSet::new();
        while stage.steps(1, 1) {
            forms.insert(stage.pool.load(stage.structures.0[0].0));
            assert_eq!(stage.structures.0[0].peek(stage.pool), 7);
        }
        assert_eq!(forms.len(), 3);
    };
    harness::staged(&Swaps(vec![vec![Swap(0, 0, 7)], vec![Read(0)]]), 0, 0, &director).unwrap();
}

/// Script 0 is stopped with its mark in place, and script 1 helps it and goes on.
fn helped<const REPAIRED: bool>(scripts: [Vec<Op>; 2], seed: u64) -> harness::Verdict {
    harness::staged(&Swaps::<REPAIRED>(scripts.into()), seed, usize::MAX, &|stage| {
        stage.until(0, is_marked);
        stage.crash_from_here();
        stage.finish(1);
    })
}

/// Script 0 is overtaken by script 1 once it has begun and made `persists` more.
fn overtaken_after(persists: u64, scripts: [Vec<Op>; 2], seed: u64) -> harness::Verdict {
    harness::staged(&Swaps::<false>(scripts.into()), seed, usize::MAX, &|stage| {
        stage.persists(0, 1 + persists);
        stage.finish(1);
        stage.crash_from_here();
    })
}

#[test]
fn a_failure_is_not_tried_again_once_it_would_succeed() {
    harness::once(|seed| {
        let scenario = Swaps::<false>(vec![vec![], vec![Swap(0, 1, 2)], vec![Swap(0, 0, 1)]]);
        harness::overtaken(&scenario, seed)
    });
}

#[test]
fn a_replayed_failure_does_not_revive_older_records() {
    let scenario = Swaps::<false>(vec![vec![Count(0)], vec![Count(0)]]);
    harness::once(|seed| {
        harness::staged(&scenario, seed, usize::MAX, &|stage| {
            stage.persists(0, 2);
            stage.finish(1);
            stage.crash_from_here();
        })
    });
}

#[test]
fn a_replayed_failure_returns_what_it_first_found() {
    harness::once(|seed| overtaken_after(1, [vec![Swap(0, 9, 2)], vec![Swap(0, 0, 1)]], seed));
}

#[test]
fn a_helped_success_and_then_two_failures_do_not_pass_for_a_new_success() {
    let owner = || vec![Swap(0, 0, 1), Swap(0, 9, 9), Swap(0, 9, 9), Swap(1, 0, 5)];
    harness::once(|seed| helped::<false>([owner(), vec![Read(0)]], seed));
}

#[test]
fn successes_in_a_dead_record_of_another_memento_still_count() {
    harness::once(|seed| helped::<false>([vec![Count(0), Swap(1, 0, 5)], vec![Read(0)]], seed));
}

/// The helping worker stalls after each of its persists in turn, while the owner makes two more
/// successes and puts in the very same mark again.
fn stalled_help(seed: u64) -> harness::Verdict {
    let owner = vec![Swap(0, 0, 1), Swap(0, 1, 0), Swap(0, 0, 1)];
    let scenario = Swaps::<false>(vec![owner, vec![Read(0)]]);
    let stall = |persists: u64| {
        harness::staged(&scenario, seed, 6, &|stage| {
            let word = stage.structures.0[0].0;
            stage.until(0, is_marked);
            let mark = stage.pool.load(word);
            stage.persists(1, 1 + persists);
            stage.until(0, |stage| stage.pool.load(word) == 0);
            stage.until(0, |stage| stage.pool.load(word) == mark);
            stage.crash_from_here();
            stage.finish(1);
        })
    };
    (1..=5).map(stall).sum()
}

#[test]
fn a_stalled_helping_worker_does_not_clean_a_later_mark() {
    harness::once(stalled_help);
}

/// Were the first mark still durable, the reader would help it after the crash, and the owner would
/// take that for the success of its third swap.
fn old_mark(seed: u64) -> harness::Verdict {
    let scenario = Swaps::<true>(vec![vec![Swap(0, 0, 1), Swap(1, 0, 1), Swap(1, 1, 2)]]);
    harness::crashes(&scenario, seed)
}

#[test]
fn an_old_mark_does_not_come_back() {
    harness::once(old_mark);
}

/// As [`old_mark`], when a panic keeps the owner from persisting the cleaned word.
fn old_mark_after_a_panic(seed: u64) -> harness::Verdict {
    let scenario = Swaps::<true>(vec![vec![Swap(0, 0, 1), Swap(1, 0, 1), Swap(1, 1, 2)]]);
    harness::staged(&scenario, seed, usize::MAX, &|stage| {
        stage.until(0, is_marked);
        stage.until(0, |stage| !is_marked(stage));
        stage.panic(0);
        stage.crash_from_here();
    })
}

#[test]
fn an_old_mark_does_not_come_back_after_a_panic() {
    harness::once(old_mark_after_a_panic);
}

#[test]
fn open_helps_with_a_descriptor_of_its_own_and_may_crash_meanwhile() {
    harness::once(|seed| {
        harness::crashes_twice(&Swaps::<true>(vec![vec![Count(0)]]), seed, share(2))
    });
}

#[test]
fn a_panic_between_a_record_and_its_count_leaves_parity_right() {
    let scenario =
        Swaps::<false>(vec![vec![Swap(1, 0, 1), Swap(0, 0, 1), Swap(1, 1, 2)], vec![Read(0)]]);
    harness::once(|seed| {
        harness::staged(&scenario, seed, usize::MAX, &|stage| {
            // The cursor, the mark and the record.
            stage.persists(0, 3);
            stage.panic(0);
            stage.until(0, is_marked);
            stage.finish(1);
            stage.crash_from_here();
        })
    });
}

/// The helping worker panics at each of its steps, and later helps another word. A word that it had
/// left frozen would then be read through the wrong descriptor.
fn help_cut_short(seed: u64) -> harness::Verdict {
    let scripts = vec![vec![Swap(0, 0, 7)], vec![Read(0), Read(1)], vec![Swap(1, 0, 8)]];
    let scenario = Swaps::<false>(scripts);
    let panic_after = |steps| {
        harness::staged(&scenario, seed, 1, &|stage| {
            stage.until(0, is_marked);
            stage.until(2, |stage| stage.pool.load(stage.structures.0[1].0) != 0);
            stage.persists(1, 1);
            stage.steps(1, steps);
            stage.panic(1);
            stage.finish(1);
            stage.crash_from_here();
        })
    };
    (0..40).map(panic_after).sum()
}

#[test]
fn help_that_a_panic_cut_short_is_finished() {
    harness::once(help_cut_short);
}

#[test]
fn every_flush_is_needed() {
    harness::assert_flushes_needed(&["memento/cas/mod.rs", "memento/cas/help.rs"], 3, |seed| {
        old_mark(seed)?;
        old_mark_after_a_panic(seed)?;
        helped::<false>([vec![Swap(0, 0, 1)], vec![Swap(0, 1, 2)]], seed)?;
        crate::queues::help_in_a_node_that_is_then_freed(seed)?;
        help_cut_short(seed)
    });
}

#[test]
fn a_value_that_would_pass_for_a_mark_stops_the_pool() {
    let pool = SimPmem::new().open().unwrap();
    let (mut recovery, mut workers) = pool.recover::<u64, CasMemento>(1).unwrap();
    let Words::<true>([word, _]) = recovery.root("words").unwrap();
    recovery.finish().unwrap();
    let mut swap = |old, new| {
        workers[0].start(new, |cx, memento, new| {
            assert_eq!(word.cas(cx, memento, old, new), Ok(()));
            Ok(Next::Stop(new))
        })
    };
    swap(0, CasWord::MAX).unwrap();
    let refusal = swap(CasWord::MAX, CasWord::MAX + 1).unwrap_err().to_string();
    assert!(refusal.ends_with("a CAS word cannot hold 9007199254740992"), "{refusal}");
    assert_eq!(word.peek(&pool), CasWord::MAX);
}

#[test]
fn open_reports_a_mark_that_no_worker_made() {
    for damage in [9 << 53, u64::MAX] {
        let pool = SimPmem::new().open().unwrap();
        let (mut recovery, _workers) = pool.recover::<u64, ()>(1).unwrap();
        let Words::<true>([word, _]) = recovery.root("words").unwrap();
        let spoil = |cx: &mut Context<'_>| {
            cx.store(word.0, damage);
            Ok(())
        };
        recovery.with_context(spoil).unwrap();
        assert!(matches!(word.repair(&mut recovery), Err(Error::Damaged(_))));
    }
}
