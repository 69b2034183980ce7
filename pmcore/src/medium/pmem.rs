//! Persistent memory: both files are mapped shared, and the processor writes lines back.

use super::cache::Cache;
use super::disk::DiskFile;
use super::folder::Folder;
use super::mapping::{Backing, Mapping};
use super::{GROWTH_UNIT, Space};
use crate::layout::words_of;
use crate::{Error, Result};

const MAX_PAYLOADS: u64 = 8 << 40;

pub(crate) struct Pmem {
    pub cache: Cache,
    pub payloads: Mapping,
    /// False when the medium was forced on an ordinary file.
    pub dax: bool,
    folder: Folder,
}

impl Pmem {
    pub fn is_dax(folder: &Folder) -> bool {
        folder.heap.os_file().is_some_and(Mapping::accepts_dax)
    }

    /// `hand_over` tells the journal that the heap will now change behind its back.
    pub fn open(
        folder: Folder,
        heap: &Mapping,
        hand_over: impl FnOnce() -> Result<()>,
    ) -> Result<Self> {
        let cache = Cache::detect().ok_or_else(|| {
            Error::Incompatible("the pmem medium needs an x86-64 processor".into())
        })?;
        let dax = Self::is_dax(&folder);
        if !dax {
            let path = folder.heap.path();
            tracing::warn!("{path} is no DAX file: on the pmem medium a power cut loses its data");
        }
        hand_over()?;
        let pmem = Self { cache, payloads: Mapping::reserve(MAX_PAYLOADS)?, dax, folder };
        pmem.map(&*pmem.folder.heap, heap, pmem.folder.heap_len()?)?;
        let payload_len = pmem.folder.payloads.len()? / GROWTH_UNIT * GROWTH_UNIT;
        pmem.map(&*pmem.folder.payloads, &pmem.payloads, payload_len)?;
        // A killed process leaves dirty lines behind, and on DAX a sync writes them back.
        pmem.sync()?;
        Ok(pmem)
    }

    fn map(&self, file: &dyn DiskFile, mapping: &Mapping, len: u64) -> Result<()> {
        let file = file.os_file();
        let file = file.ok_or_else(|| Error::Misuse("pmem cannot map a simulated file".into()))?;
        mapping.extend(len, if self.dax { Backing::Dax(file) } else { Backing::Shared(file) })
    }

    /// `MAP_SYNC` makes new blocks durable at their first fault, so growth needs no sync.
    pub fn grow(&self, heap: &Mapping, space: Space, len: u64) -> Result<()> {
        match space {
            Space::Heap => {
                self.folder.allocate_heap(len)?;
                self.map(&*self.folder.heap, heap, len)
            }
            Space::Payloads => {
                self.folder.payloads.allocate(len)?;
                self.map(&*self.folder.payloads, &self.payloads, len)
            }
        }
    }

    pub fn write_payload(&self, start: u64, bytes: &[u8]) {
        let words = self.payloads.words(start, bytes.len().div_ceil(8));
        for (word, value) in words.iter().zip(words_of(bytes)) {
            self.cache.stream(word, value);
        }
    }

    pub fn sync(&self) -> Result<()> {
        self.folder.heap.sync()?;
        self.folder.payloads.sync()
    }
}
