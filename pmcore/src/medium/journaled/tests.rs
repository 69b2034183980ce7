//! Commits that land in the middle of a checkpoint, which no caller can time.

use super::{HeapChanges, Journaled};
use crate::sim::SimDisk;
use crate::worker::WorkerState;
use crate::{Addr, LINE, Medium, PAGE, Pool};

/// Two lines of a page that every pool has, and that nothing else here writes to.
const WORDS: [Addr; 2] = [Addr(4 * PAGE), Addr(5 * PAGE - LINE)];

fn journal(pool: &Pool) -> &Journaled {
    pool.0.backend.journal().unwrap()
}

fn store(pool: &Pool, at: Addr, value: u64, flushed: bool) {
    WorkerState::new(pool, 1).unmonitored(pool, |cx| {
        cx.store(at, value);
        if flushed {
            cx.persist(at, 8);
        }
    });
    pool.commit().unwrap();
}

#[test]
fn a_page_with_lines_in_the_journal_stays_private_although_it_equals_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let pool = Pool::open(folder.path(), &SimDisk::small_options(Medium::Fsync)).unwrap();
    let journal = journal(&pool);
    store(&pool, WORDS[0], 1, true);
    journal.run_checkpoint(&mut journal.checkpointer.lock()).unwrap();
    store(&pool, WORDS[0], 2, true);
    store(&pool, WORDS[0], 1, false);
    journal.drop_clean_pages().unwrap();
    pool.checkpoint().unwrap();
    assert_eq!(pool.load(WORDS[0]), 1);
}

#[test]
fn a_torn_checkpoint_is_finished_before_the_commits_that_overtook_it() {
    let (disk, options) = (SimDisk::new(), SimDisk::small_options(Medium::Fsync));
    let pool = disk.open(&options).unwrap();
    let journal = journal(&pool);
    WORDS.into_iter().for_each(|at| store(&pool, at, 1, true));
    let backlog = journal.backlog.lock().take();
    store(&pool, WORDS[0], 2, true);
    let committed = disk.now();
    let commits = backlog.changes.iter().map(HeapChanges::as_bytes);
    journal.checkpointer.lock().run(commits, backlog.end, 0).unwrap();
    for point in disk.crash_points().iter().filter(|point| point.time() >= committed) {
        for survivor in point.power_cuts(0, 16) {
            let pool = survivor.open(&options).unwrap();
            assert_eq!(WORDS.map(|at| pool.load(at)), [2, 1]);
        }
    }
}
