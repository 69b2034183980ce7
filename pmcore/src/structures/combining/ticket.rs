//! The record of a dequeue request, which keeps the reply alive until its worker has seen it.

use std::marker::PhantomData;

use super::state::Body;
use crate::structures::Node;
use crate::{Addr, Block, Marker, Plain, Result};

/// The queue, the worker's seat in it, and the request's number.
#[derive(Clone, Copy)]
pub(super) struct Ticket<T> {
    root: Addr,
    seat: u64,
    pub number: u64,
    value: PhantomData<fn() -> T>,
}

impl<T> Ticket<T> {
    pub fn new(root: Addr, worker: u16, number: u64) -> Self {
        Self { root, seat: u64::from(worker) - 1, number, value: PhantomData }
    }
}

impl<T: Plain> Plain for Ticket<T> {
    const WORDS: usize = 3;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        (self.root, self.seat, self.number).encode(put);
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        Self { root: Addr(take()), seat: take(), number: take(), value: PhantomData }
    }

    fn trace(&self, marker: &mut Marker) -> Result<()> {
        let body = Body::behind(marker, self.root)?;
        marker.mark(Block::new(self.root, 1))?;
        marker.mark(body.block())?;
        let (pool, seat) = (marker.pool().clone(), self.seat as usize);
        let state = body.dequeues().committed(|at| pool.load(at));
        // The reply to any other request may point to memory that has been used again.
        if seat >= body.seats || pool.load(state.served(seat)) != self.number {
            return Ok(());
        }
        let reply = state.reply(seat).and_then(|at| Node::<T>::nullable(pool.load(at)));
        let Some(passed) = reply else { return Ok(()) };
        marker.check_start(passed.addr())?;
        marker.mark(passed.block())?;
        passed.next(&pool).trace(marker)
    }
}
