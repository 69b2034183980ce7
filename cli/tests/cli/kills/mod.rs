//! The main promise, on the real binary: producers, a loader and workers keep nothing of their
//! own and are killed over and over, replies are lost, the broker gets SIGKILL after SIGKILL, and
//! still every input arrives exactly once.
//!
//! `ONCELOG_TEST_SEED` chooses the faults. How they interleave is up to the scheduler.

mod actors;
mod audit;
mod loader;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use oncelog_client::Client;
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::harness::{Broker, Fate, Message, Proxy, RUNTIME, wait_until};

const BROKER_KILLS: u64 = 25;
/// The kills go on past that number, up to this one, until every other fault has happened too.
const MOST_BROKER_KILLS: u64 = 200;
const PRODUCERS: [&str; 3] = ["p0", "p1", "p2"];
const WORKERS: [&str; 3] = ["w0", "w1", "w2"];

#[test]
fn exactly_once_on_fsync() {
    run(tempfile::tempdir().unwrap(), "fsync");
}

#[test]
fn exactly_once_on_pmem() {
    let memory = Path::new("/dev/shm");
    let folder = if memory.is_dir() { tempfile::tempdir_in(memory) } else { tempfile::tempdir() };
    run(folder.unwrap(), "pmem");
}

/// What the test knows. The actors only add to it; they never steer by it, but for `calm`.
#[derive(Default)]
struct Ledger {
    /// No more kills and no new input.
    calm: AtomicBool,
    /// Every input and output whose write was acknowledged, with the place it was given.
    acknowledged: Mutex<Vec<audit::Acknowledged>>,
    producer_kills: AtomicU64,
    worker_kills: AtomicU64,
    loader_kills: AtomicU64,
    /// A dead producer's request landed after its successor had read the slot.
    late_landings: AtomicU64,
}

fn run(folder: TempDir, medium: &str) {
    let seed = std::env::var("ONCELOG_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("ONCELOG_TEST_SEED={seed}");
    let mut rng = Rng::with_seed(seed);

    // The small limit makes the loader take several requests for each part of its file.
    let options = format!("--medium {medium} --max-request-bytes 32KiB");
    let mut broker = Broker::in_folder(folder, &options);
    broker.run("topic create inputs --partitions 4").ok();
    broker.run("topic create outputs --partitions 3 --engine combining").ok();
    let proxy = Arc::new(Proxy::start(&broker, bad_network(rng.fork())));
    let client = Client::new(&proxy.url()).unwrap();
    let ledger = Arc::new(Ledger::default());

    let producers = PRODUCERS.map(|name| actors::producer(&client, name, &ledger, rng.fork()));
    let workers = WORKERS.map(|name| actors::worker(&client, name, &ledger, rng.fork()));
    let loader = loader::start(broker.folder(), &proxy, &ledger, rng.fork());

    let (writes, mut kills) = (proxy.writes(), 0);
    while kills < BROKER_KILLS || !faults_were_real(&proxy, &ledger) {
        assert!(kills < MOST_BROKER_KILLS, "too few faults hit work in progress: {writes:?}");
        let enough = writes.stored.load(SeqCst) + rng.u64(20..120);
        wait_until("a write is under way", || {
            let failed = loader.is_finished()
                || producers.iter().chain(&workers).any(|actor| actor.is_finished());
            assert!(!failed, "an actor failed");
            writes.stored.load(SeqCst) >= enough && writes.under_way.load(SeqCst) > 0
        });
        broker.restart();
        kills += 1;
    }

    ledger.calm.store(true, SeqCst);
    let lines = loader.join().unwrap();
    for producer in producers {
        RUNTIME.block_on(producer).unwrap();
    }
    let direct = broker.client();
    wait_until("the workers have caught up", || {
        assert!(!workers.iter().any(|worker| worker.is_finished()), "a worker failed");
        RUNTIME.block_on(audit::is_drained(&direct))
    });
    workers.iter().for_each(|worker| worker.abort());

    // What is checked is what the folder holds, not what the last process remembers.
    broker.restart();
    let inputs = RUNTIME.block_on(audit::check(&broker.client(), &ledger, lines));
    println!("{inputs} inputs through {kills} kills of the broker; {writes:?}");
}

fn faults_were_real(proxy: &Proxy, ledger: &Ledger) -> bool {
    let writes = proxy.writes();
    [
        (&writes.cut_off, 15),
        (&writes.replies_lost, 25),
        (&writes.duplicates, 25),
        (&ledger.producer_kills, 25),
        (&ledger.worker_kills, 25),
        (&ledger.loader_kills, 5),
        (&ledger.late_landings, 5),
    ]
    .iter()
    .all(|(count, least)| count.load(SeqCst) >= *least)
}

fn bad_network(rng: Rng) -> impl Fn(&Message) -> Fate + Send + Sync {
    let rng = Mutex::new(rng);
    move |_| {
        let dice = rng.lock().u64(0..100);
        if dice < 5 {
            // Long enough for the sender to be killed and its successor to start.
            thread::sleep(Duration::from_millis(5 + dice * 10));
        }
        if dice % 16 == 1 { Fate::LoseReply } else { Fate::Pass }
    }
}
