//! The library's tables, as the benchmark drives them.

use oncelog_pmcore::structures::{
    Clevel, ClevelInsert, ClevelRemove, SoftInsert, SoftRemove, SoftTable,
};
use oncelog_pmcore::{Context, Pool, Recovery, Result, memento};

use super::Table;

memento! {
    pub struct SoftMementos {
        insert: SoftInsert,
        remove: SoftRemove<u64>,
    }
}

impl Table for SoftTable<u64, u64> {
    const NAME: &str = "soft";
    type Memento = SoftMementos;

    fn create(recovery: &mut Recovery) -> Result<Self> {
        recovery.root(Self::NAME)
    }

    #[inline]
    fn search(&self, _cx: &mut Context<'_>, key: u64) -> Option<u64> {
        self.get(&key)
    }

    #[inline]
    fn put(
        &self,
        cx: &mut Context<'_>,
        memento: &SoftMementos,
        key: u64,
        value: u64,
    ) -> Result<bool> {
        self.insert(cx, &memento.insert, key, value)
    }

    #[inline]
    fn delete(&self, cx: &mut Context<'_>, memento: &SoftMementos, key: u64) -> Option<u64> {
        self.remove(cx, &memento.remove, key)
    }

    fn values(&self, _pool: &Pool) -> Vec<u64> {
        let mut values = Vec::new();
        self.for_each(|_, value| values.push(value));
        values
    }
}

memento! {
    pub struct ClevelMementos {
        insert: ClevelInsert<u64, u64>,
        remove: ClevelRemove<u64, u64>,
    }
}

impl Table for Clevel<u64, u64> {
    const NAME: &str = "clevel";
    type Memento = ClevelMementos;

    fn create(recovery: &mut Recovery) -> Result<Self> {
        recovery.root(Self::NAME)
    }

    #[inline]
    fn search(&self, cx: &mut Context<'_>, key: u64) -> Option<u64> {
        self.get(cx, &key)
    }

    #[inline]
    fn put(
        &self,
        cx: &mut Context<'_>,
        memento: &ClevelMementos,
        key: u64,
        value: u64,
    ) -> Result<bool> {
        self.insert(cx, &memento.insert, key, value)
    }

    #[inline]
    fn delete(&self, cx: &mut Context<'_>, memento: &ClevelMementos, key: u64) -> Option<u64> {
        self.remove(cx, &memento.remove, key)
    }

    fn values(&self, pool: &Pool) -> Vec<u64> {
        let mut values = Vec::new();
        self.for_each(pool, |_, value| values.push(value));
        values
    }

    fn resize_step(&self, cx: &mut Context<'_>) -> Result<bool> {
        self.resize(cx)
    }

    fn slots(&self, pool: &Pool) -> Option<u64> {
        Some(self.capacity(pool))
    }
}
