//! The two queues that can carry a partition's batches, behind one face.

use oncelog_pmcore::structures::{CombiningEnqueue, CombiningQueue, Enqueue, MsqVol, Node};
use oncelog_pmcore::{Addr, Context, Recovery, Result, memento};

use super::{Batch, WORKERS};

memento! {
    pub(super) struct AppendMemento {
        msq: Enqueue<Batch>,
        combining: CombiningEnqueue<Batch>,
    }
}

pub(super) enum Engine {
    Msq(MsqVol<Batch>),
    Combining(Box<CombiningQueue<Batch>>),
}

impl Engine {
    /// The lines that its root takes up.
    pub fn lines(combining: bool) -> u64 {
        if combining { CombiningQueue::<Batch>::root_lines(WORKERS) } else { 1 }
    }

    pub fn place(cx: &mut Context<'_>, combining: bool, root: Addr, sentinel: Node<Batch>) -> Self {
        match combining {
            true => Self::Combining(Box::new(CombiningQueue::place(cx, root, WORKERS, sentinel))),
            false => Self::Msq(MsqVol::place(cx, root, sentinel)),
        }
    }

    /// `linked` is a node near the end, if there is any.
    pub fn open(
        recovery: &mut Recovery,
        combining: bool,
        root: Addr,
        linked: Option<Node<Batch>>,
    ) -> Result<Self> {
        Ok(match combining {
            true => Self::Combining(Box::new(CombiningQueue::open_placed(recovery, root)?)),
            false => Self::Msq(MsqVol::open_placed(recovery, root, linked)?),
        })
    }

    pub fn back(&self) -> Node<Batch> {
        match self {
            Self::Msq(queue) => queue.back(),
            Self::Combining(queue) => queue.back(),
        }
    }

    pub fn append(&self, cx: &mut Context<'_>, memento: &AppendMemento, node: Node<Batch>) {
        match self {
            Self::Msq(queue) => queue.append(cx, &memento.msq, node, Batch::follow),
            Self::Combining(queue) => queue.append(cx, &memento.combining, node, Batch::follow),
        }
    }
}
