//! Tests the tests: finds the places in the source that flush or sync, and takes one out at a time.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::panic::Location;
use std::sync::Arc;

use parking_lot::Mutex;

/// A place in the source that flushes a line or syncs a file.
pub type Site = &'static Location<'static>;

/// Shared by every simulator that a thread makes while it is set, and by what is derived from them.
#[derive(Default)]
pub(super) struct Sites {
    omitted: Option<Site>,
    seen: Mutex<BTreeSet<Site>>,
}

thread_local! {
    static CURRENT: RefCell<Option<Arc<Sites>>> = const { RefCell::new(None) };
}

impl Sites {
    pub fn current() -> Option<Arc<Self>> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Whether the flush or sync at `site` is to happen.
    pub fn allows(sites: Option<&Arc<Self>>, site: Site) -> bool {
        sites.is_none_or(|sites| {
            sites.seen.lock().insert(site);
            sites.omitted != Some(site)
        })
    }

    pub fn omits_one(&self) -> bool {
        self.omitted.is_some()
    }

    fn during<T>(self: &Arc<Self>, test: impl FnOnce() -> T) -> T {
        struct Restore(Option<Arc<Sites>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _restore = Restore(CURRENT.replace(Some(Arc::clone(self))));
        test()
    }
}

/// Runs `test`, and lists where the simulators it made on this thread were flushed or synced.
pub fn flush_sites_of(test: impl FnOnce()) -> Vec<Site> {
    let sites = Arc::new(Sites::default());
    sites.during(test);
    sites.seen.lock().iter().copied().collect()
}

/// Runs `test` while the simulators it makes on this thread ignore the flush or sync at `site`.
pub fn without_flush<T>(site: Site, test: impl FnOnce() -> T) -> T {
    Arc::new(Sites { omitted: Some(site), ..Sites::default() }).during(test)
}
