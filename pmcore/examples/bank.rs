//! Two tellers move money between accounts, each transfer exactly once.
//!
//! ```sh
//! cargo run --release -p oncelog-pmcore --example bank -- /tmp/bank 2000000
//! ```
//!
//! Kill it as often as you like and start it again: it ends with the same balances as a run that
//! was left alone. A third argument chooses the medium, such as `pmem`.

use std::path::Path;
use std::process::ExitCode;

use oncelog_pmcore::{
    Addr, Block, CasMemento, CasWord, Checkpoint, Context, Next, Options, Pool, Recovery, Result,
    Structure, Worker,
};

/// How many accounts there are.
pub const ACCOUNTS: usize = 8;
/// What each account starts with.
pub const OPENING_BALANCE: u64 = 1_000_000_000;
/// How many workers there are.
pub const TELLERS: usize = 2;
/// Transfers between two commits.
const BATCH: u64 = 1000;

/// An order to move money.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    /// The account that pays.
    pub from: usize,
    /// The account that is paid.
    pub to: usize,
    /// How much.
    pub amount: u64,
}

impl Order {
    /// A teller's `number`-th order. It follows from the cursor alone, so it is stable.
    pub fn of(teller: u16, number: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(number << 16 | u64::from(teller));
        // Now and then somebody asks for more than there is.
        let amount = if rng.u32(..50) == 0 { 100 * OPENING_BALANCE } else { rng.u64(1..=100) };
        Self { from: rng.usize(..ACCOUNTS), to: rng.usize(..ACCOUNTS), amount }
    }
}

oncelog_pmcore::memento! {
    /// The memento of one change to one balance.
    struct Update {
        balance: Checkpoint<u64>,
        swap: CasMemento,
    }
}

oncelog_pmcore::memento! {
    /// The memento of [`Bank::transfer`].
    pub struct Transfer {
        withdraw: Update,
        deposit: Update,
    }
}

/// The accounts, a line each.
pub struct Bank([CasWord; ACCOUNTS]);

impl Bank {
    /// Carries out `order`, which is stable. False if the payer has too little.
    ///
    /// Others can see the money in neither account for a moment. After a crash the teller's replay
    /// finds the withdrawal done, and goes on to the deposit.
    pub fn transfer(&self, cx: &mut Context<'_>, memento: &Transfer, order: Order) -> bool {
        let Order { from, to, amount } = order;
        self.update(cx, &memento.withdraw, from, |balance| balance.checked_sub(amount))
            && self.update(cx, &memento.deposit, to, |balance| Some(balance + amount))
    }

    fn update(
        &self,
        cx: &mut Context<'_>,
        memento: &Update,
        account: usize,
        change: impl Fn(u64) -> Option<u64>,
    ) -> bool {
        loop {
            // Recorded, so that a replay decides as the first run did.
            let old = memento.balance.get_or(cx, |cx| self.0[account].load(cx));
            let Some(new) = change(old) else { return false };
            if self.0[account].cas(cx, &memento.swap, old, new).is_ok() {
                return true;
            }
        }
    }

    /// The balances, while no teller is at work.
    pub fn balances(&self, pool: &Pool) -> [u64; ACCOUNTS] {
        self.0.map(|account| account.peek(pool))
    }
}

impl Structure for Bank {
    fn kind() -> String {
        format!("bank of {ACCOUNTS} accounts")
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        Ok(cx.make(&[(OPENING_BALANCE, [0u64; 7]); ACCOUNTS])?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, ACCOUNTS as u64))?;
        Ok(Self(std::array::from_fn(|account| CasWord(root.line(account as u64)))))
    }
}

/// Its cursor is the number of its next order.
pub type Teller = Worker<u64, Transfer>;

/// Opens the bank in `pool`, or founds it.
pub fn open(pool: &Pool) -> Result<(Bank, Vec<Teller>)> {
    let (mut recovery, tellers) = pool.recover(TELLERS)?;
    let bank = recovery.root("bank")?;
    recovery.finish()?;
    Ok((bank, tellers))
}

/// Lets each teller go on until it has dealt with `orders` orders in all its lives.
pub fn serve(pool: &Pool, bank: &Bank, tellers: &mut [Teller], orders: u64) -> Result<()> {
    let body = |cx: &mut Context<'_>, memento: &Transfer, number: u64| {
        bank.transfer(cx, memento, Order::of(cx.id(), number));
        let next = number + 1;
        let pause = next >= orders || next.is_multiple_of(BATCH);
        Ok(if pause { Next::Stop(next) } else { Next::Unit(next) })
    };
    let work = |teller: &mut Teller| {
        teller.resume(body)?;
        while let Some(next) = Some(teller.cursor().unwrap_or(0)).filter(|next| *next < orders) {
            let done = teller.start(next, body)?;
            pool.commit()?;
            println!("teller {} has done {done}", teller.id());
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = tellers.iter_mut().map(|it| scope.spawn(|| work(it))).collect();
        threads.into_iter().try_for_each(|thread| thread.join().expect("a teller's thread died"))
    })
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let (Some(folder), Some(orders)) = (args.next(), args.next()) else {
        return Err("usage: bank FOLDER ORDERS [MEDIUM]".into());
    };
    let orders = orders.parse().map_err(|_| format!("`{orders}` is no number of orders"))?;
    let mut options = Options::default();
    if let Some(medium) = args.next() {
        options.medium = medium.parse()?;
    }
    let pool = Pool::open(Path::new(&folder), &options)?;
    let (bank, mut tellers) = open(&pool)?;
    serve(&pool, &bank, &mut tellers, orders)?;
    pool.close()?;
    let balances = bank.balances(&pool);
    println!("balances {balances:?}, {} in all", balances.iter().sum::<u64>());
    Ok(())
}
