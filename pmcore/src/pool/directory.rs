//! The heap's first two pages: a directory of named structures, and a table of workers' roots.

use crate::layout::{WORD, words_of};
use crate::{Addr, Block, Context, Error, LINE, PAGE, Pool, Result};

/// The part of the heap that is never allocated.
pub(super) const FIXED_BYTES: u64 = 2 * PAGE;
/// The highest id of a worker. The next one is open's own.
pub(super) const MOST_WORKERS: u16 = 510;
/// Open has no root, so what it needs for helping a CAS lies at the end of the directory's line 0.
pub(super) const OWN_HELPED: Addr = Addr(4 * WORD);
pub(super) const OWN_DESCRIPTOR: Addr = Addr(5 * WORD);
const NAME_BYTES: usize = 40;

crate::plain! {
    /// One line of the directory, whose line 0 is no entry, so that no block has the null address.
    struct Entry {
        name: [u64; NAME_BYTES / 8],
        /// Tells one kind of structure, and one size of value, from another.
        kind: u64,
        unused: u64,
        /// Stored last, so that an entry with a root is whole.
        root: Addr,
    }
}

const _: () = assert!(<Entry as crate::Plain>::WORDS as u64 * WORD == LINE);

fn places() -> impl Iterator<Item = Addr> {
    (1..PAGE / LINE).map(|line| Addr::NULL.line(line))
}

pub(super) struct Root {
    pub name: String,
    pub kind: u64,
    pub addr: Addr,
}

pub(super) fn roots(pool: &Pool) -> Vec<Root> {
    let entries = places().map(|at| pool.read::<Entry>(at)).filter(|entry| !entry.root.is_null());
    let root = |entry: Entry| {
        let name = entry.name.into_iter().flat_map(u64::to_le_bytes).take_while(|&byte| byte != 0);
        let name = String::from_utf8_lossy(&name.collect::<Vec<u8>>()).into_owned();
        Root { name, kind: entry.kind, addr: entry.root }
    };
    entries.map(root).collect()
}

/// Enters a structure whose root is durable.
pub(super) fn add_root(cx: &mut Context<'_>, root: &Root) -> Result<()> {
    if root.name.is_empty() || root.name.len() > NAME_BYTES || root.name.contains('\0') {
        return Err(Error::Misuse(format!(
            "a root's name has 1 to {NAME_BYTES} bytes, and no NUL"
        )));
    }
    let place = places().find(|at| cx.pool().read::<Entry>(*at).root.is_null());
    let place = place.ok_or_else(|| Error::Misuse("a pool holds at most 63 named roots".into()))?;
    let mut words = words_of(root.name.as_bytes());
    let name = std::array::from_fn(|_| words.next().unwrap_or(0));
    cx.write(place, &Entry { name, kind: root.kind, unused: 0, root: root.addr });
    cx.persist(place, LINE);
    Ok(())
}

fn worker_place(id: u16) -> Addr {
    Addr(PAGE).word(id.into())
}

/// The roots of workers 1, 2, 3 and so on.
pub(super) fn worker_roots(pool: &Pool) -> Vec<Block> {
    let roots = (1..=MOST_WORKERS).map(|id| pool.read::<Block>(worker_place(id)));
    roots.take_while(|root| root.lines() > 0).collect()
}

pub(super) fn add_worker(cx: &mut Context<'_>, id: u16, root: Block) {
    cx.write(worker_place(id), &root);
    cx.persist(worker_place(id), WORD);
}
