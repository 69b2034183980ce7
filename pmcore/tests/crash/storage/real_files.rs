//! Folders of the operating system: the lock, the media, growth, threads and a real kill.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::{Command, Stdio};

use oncelog_pmcore::structures::MsqVol;
use oncelog_pmcore::{Error, Medium, Options, Pool};
use tempfile::tempdir;

use super::ledger::{Ledger, Plan, Write, mixed};
use crate::harness::rig::{Rig, unit};
use crate::queue_of_blocks::{Parcel, Post, put, take, unpack};

fn media() -> Vec<Medium> {
    let pmem = cfg!(target_arch = "x86_64").then_some(Medium::Pmem);
    [Medium::Fsync, Medium::Buffered].into_iter().chain(pmem).collect()
}

fn options(medium: Medium) -> Options {
    let mut options = oncelog_pmcore::sim::SimDisk::small_options(medium);
    (options.background, options.journal_bytes) = (true, 256 << 10);
    options
}

fn open<'a>(folder: &Path, medium: Medium, plan: Plan<'a>) -> Ledger<'a> {
    Ledger::open(Pool::open(folder, &options(medium)).unwrap(), plan).unwrap()
}

fn snapshot(folder: &Path) -> [Vec<u8>; 4] {
    ["journal", "heap", "heap.sums", "payloads"].map(|name| fs::read(folder.join(name)).unwrap())
}

#[test]
fn a_second_opener_is_refused_before_it_changes_a_file() {
    let (parent, plan) = (tempdir().unwrap(), mixed(0));
    let folder = parent.path().join("not/yet/there");
    let mut first = open(&folder, Medium::Auto, &plan);
    first.commit_writes(3);
    first.pool.close().unwrap();
    let files = snapshot(&folder);
    assert!(matches!(Pool::open(&folder, &options(Medium::Auto)), Err(Error::Locked(_))));
    assert!(snapshot(&folder) == files);
    drop(first);
    open(&folder, Medium::Auto, &plan).assert_holds(3);
}

#[test]
fn a_folder_moves_from_each_medium_to_each_whether_closed_or_not() {
    let (folder, plan, mut count) = (tempdir().unwrap(), mixed(1), 0);
    for closed in [false, true] {
        for medium in
            media().into_iter().flat_map(|from| media().into_iter().flat_map(move |to| [from, to]))
        {
            let mut ledger = open(folder.path(), medium, &plan);
            assert_eq!(ledger.pool.medium(), medium.to_string());
            ledger.assert_holds(count);
            ledger.commit_writes(5);
            count += 5;
            if closed {
                ledger.pool.close().unwrap();
            }
            ledger.assert_holds(count);
        }
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn moving_to_pmem_does_not_turn_damage_into_data() {
    let (folder, plan) = (tempdir().unwrap(), mixed(1));
    open(folder.path(), Medium::Fsync, &plan).pool.close().unwrap();
    let heap = File::options().write(true).open(folder.path().join("heap")).unwrap();
    heap.write_all_at(&[1], 8200).unwrap();
    let refused = Pool::open(folder.path(), &options(Medium::Pmem));
    assert!(matches!(refused, Err(Error::Damaged(text)) if text.contains("byte 8192")));
}

#[test]
fn files_grow_with_blocks_behind_them_and_a_sparse_copy_gets_them_back() {
    let plan = |n| Write { cell: n % 4, lines: 5000 * n, payload_len: 300_000 * n as usize };
    let solid = |path: &Path| fs::metadata(path).map(|it| it.blocks() * 512 >= it.len()).unwrap();
    for medium in media() {
        let folder = tempdir().unwrap();
        let paths = ["heap", "payloads"].map(|name| folder.path().join(name));
        let mut ledger = open(folder.path(), medium, &plan);
        ledger.commit_writes(4);
        ledger.pool.checkpoint().unwrap();
        ledger.assert_holds(4);
        drop(ledger);
        for path in &paths {
            let file = File::options().write(true).open(path).unwrap();
            let was_solid = solid(path);
            file.set_len(file.metadata().unwrap().len() + (4 << 20)).unwrap();
            assert_eq!((was_solid, solid(path)), (true, false));
        }
        open(folder.path(), medium, &plan).assert_holds(4);
        assert!(paths.iter().all(|path| solid(path)) || !cfg!(target_os = "linux"));
    }
}

#[test]
fn threads_commit_and_checkpoint_beside_the_background_thread() {
    const EACH: u64 = 1500;
    for medium in media() {
        let folder = tempdir().unwrap();
        let open = || {
            Rig::<MsqVol<Parcel>, Post>::recover(
                Pool::open(folder.path(), &options(medium)).unwrap(),
            )
        };
        let Rig { pool, root: queue, mut workers } = open();
        let work = |worker: &mut oncelog_pmcore::Worker<u64, Post>| {
            let (first, mut taken) = (u64::from(worker.id() - 1) * EACH, Vec::new());
            for number in first..first + EACH {
                unit(worker, |cx, m| put(&queue, cx, m, number).unwrap());
                if number % 3 != 0 {
                    taken.extend(unit(worker, |cx, m| take(&queue, cx, m)));
                }
                match number % 301 {
                    0 => pool.checkpoint().unwrap(),
                    100 => pool.sync().unwrap(),
                    _ if number % 4 == 3 => pool.commit().unwrap(),
                    _ => {}
                }
            }
            pool.commit().map(|()| taken).unwrap()
        };
        let mut numbers: Vec<u64> = std::thread::scope(|scope| {
            let threads = workers.each_mut().map(|worker| scope.spawn(|| work(worker)));
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        assert_eq!(pool.stats().restarts, 0);
        drop((pool, queue, workers));
        let Rig { pool, root: queue, .. } = open();
        numbers.extend(queue.to_vec(&pool).into_iter().map(|parcel| unpack(&pool, parcel, true)));
        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(0..3 * EACH), "on {medium}");
    }
}

/// The test runs itself as the process to be killed, with these set.
const CHILD: [&str; 2] = ["ONCELOG_TEST_FOLDER", "ONCELOG_TEST_MEDIUM"];

#[test]
fn a_killed_process_loses_no_commit_and_leaves_no_lock() {
    let plan = mixed(2);
    if let [Ok(folder), Ok(medium)] = CHILD.map(std::env::var) {
        let mut ledger = open(folder.as_ref(), medium.parse().unwrap(), &plan);
        for _ in 0..5000 {
            ledger.commit_writes(1);
            println!("\ncommitted {}", ledger.count());
        }
        return;
    }
    let (folder, thread) = (tempdir().unwrap(), std::thread::current());
    for (round, medium) in media().into_iter().cycle().take(9).enumerate() {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", thread.name().unwrap(), "--nocapture"])
            .env(CHILD[0], folder.path())
            .env(CHILD[1], medium.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let mut counts =
            lines.filter_map(|line| line.strip_prefix("committed ")?.parse::<u64>().ok());
        let seen = counts.nth(20 + 7 * round);
        child.kill().and_then(|()| child.wait()).unwrap();
        let acknowledged = counts.chain(seen).max().expect("the child committed nothing");
        let ledger = open(folder.path(), medium, &plan);
        assert!((acknowledged..=acknowledged + 1).contains(&ledger.count()), "on {medium}");
        assert_eq!(ledger.wrong().unwrap(), []);
    }
}
