//! The bank example, on the simulator and under real kills.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use oncelog_pmcore::{Context, Medium, Options, Pool, Recovery, Result};

use self::example::{ACCOUNTS, Bank, OPENING_BALANCE, Order, TELLERS, Transfer};
use crate::harness::{self, Call, Scenario, random_scripts, seeds, share};

#[allow(dead_code, reason = "its `main` is not called here")]
#[path = "../../examples/bank.rs"]
mod example;

/// The balances after `orders`, in whichever sequence.
fn balances_after(orders: impl Iterator<Item = Order>) -> [u64; ACCOUNTS] {
    let mut balances = [OPENING_BALANCE; ACCOUNTS];
    for Order { from, to, amount } in orders {
        balances[from] = balances[from].wrapping_sub(amount);
        balances[to] = balances[to].wrapping_add(amount);
    }
    balances
}

struct Orders(Vec<Vec<Order>>);

impl Scenario for Orders {
    type Structures = Bank;
    type Memento = Transfer;
    type Op = Order;
    type Reply = bool;
    type Contents = [u64; ACCOUNTS];

    fn scripts(&self) -> &[Vec<Order>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Bank> {
        recovery.root("bank")
    }

    fn run(
        &self,
        bank: &Bank,
        cx: &mut Context<'_>,
        memento: &Transfer,
        op: Order,
    ) -> Result<bool> {
        Ok(bank.transfer(cx, memento, op))
    }

    fn contents(&self, bank: &Bank, pool: &Pool) -> [u64; ACCOUNTS] {
        bank.balances(pool)
    }

    fn allows(&self, calls: &[Call<Order, bool>], end: &[u64; ACCOUNTS]) -> bool {
        let paid = calls.iter().filter(|call| call.reply).map(|call| call.op);
        calls.iter().any(|call| call.reply) && balances_after(paid) == *end
    }
}

/// Large sums between two accounts, so that tellers collide and some orders are refused.
fn random(seed: u64) -> Orders {
    Orders(random_scripts(seed, TELLERS, 2, |rng, n| {
        let from = rng.usize(..2);
        Order { from, to: 1 - from, amount: OPENING_BALANCE / 2 + n }
    }))
}

#[test]
fn crashes_twice() {
    seeds(1, |seed| harness::crashes_twice(&random(seed), seed, share(80)));
}

#[test]
fn panics() {
    seeds(1, |seed| harness::panics(&random(seed), seed, share(40)));
}

fn open_pool(folder: &Path, medium: Medium) -> Pool {
    let mut options = Options::default();
    (options.medium, options.journal_bytes) = (medium, 1 << 20);
    Pool::open(folder, &options).unwrap()
}

/// The test runs itself as the victim, which these settings tell it.
#[test]
fn real_kills_lose_and_repeat_no_transfer() {
    const FOLDER: &str = "ONCELOG_BANK_FOLDER";
    const MEDIUM: &str = "ONCELOG_BANK_MEDIUM";
    const KILLS: usize = 40;
    if let (Ok(folder), Ok(medium)) = (std::env::var(FOLDER), std::env::var(MEDIUM)) {
        let pool = open_pool(folder.as_ref(), medium.parse().unwrap());
        let (bank, mut tellers) = example::open(&pool).unwrap();
        return example::serve(&pool, &bank, &mut tellers, u64::MAX).unwrap();
    }
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let direct = if cfg!(target_arch = "x86_64") { Medium::Pmem } else { Medium::Buffered };
    let mut announced = [0; TELLERS];
    for _ in 0..KILLS {
        let medium = [direct, direct, Medium::Fsync][rng.usize(..3)];
        let mut victim = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "bank::real_kills_lose_and_repeat_no_transfer", "--nocapture"])
            .env(FOLDER, folder.path())
            .env(MEDIUM, medium.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(victim.stdout.take().unwrap()).lines().map(Result::unwrap);
        // With no report to wait for, the kill comes around the time of open.
        lines.find(|line| line.starts_with("running"));
        let reports = lines.by_ref().filter_map(|line| {
            let (teller, done) = line.rsplit_once("teller ")?.1.split_once(" has done ")?;
            Some((teller.parse::<usize>().ok()?, done.parse::<u64>().ok()?))
        });
        for (teller, done) in reports.take(rng.usize(..4)) {
            assert!(done > announced[teller - 1], "a batch that was announced is done again");
            announced[teller - 1] = done;
        }
        victim.kill().unwrap();
        assert_eq!(victim.wait().unwrap().signal(), Some(9));
    }
    let pool = open_pool(folder.path(), direct);
    let (bank, mut tellers) = example::open(&pool).unwrap();
    let reached: Vec<u64> = tellers.iter().map(|teller| teller.cursor().unwrap_or(0)).collect();
    assert!(reached.iter().zip(announced).all(|(reached, announced)| *reached >= announced));
    assert!(announced.iter().sum::<u64>() >= 1000 * KILLS as u64);
    let orders = reached.iter().max().unwrap() + 1;
    example::serve(&pool, &bank, &mut tellers, orders).unwrap();
    let all = (1..=TELLERS as u16).flat_map(|id| (0..orders).map(move |n| Order::of(id, n)));
    assert_eq!(bank.balances(&pool), balances_after(all.filter(|it| it.amount <= OPENING_BALANCE)));
}
