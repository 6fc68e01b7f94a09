use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use rustc_hash::FxHashSet;

use super::{Fence, LayerId};

/// Holds back a transaction that resizes windows, and those windows' answers, until all are there.
#[derive(Default)]
pub struct Blocker {
    expected: RefCell<FxHashSet<LayerId>>,
    fences: RefCell<Vec<Rc<dyn Fence>>>,
    forced: Cell<bool>,
    time: Option<i64>,
}

impl Blocker {
    /// What passes it is shown no earlier than `time`.
    pub fn not_before(time: Option<i64>) -> Self {
        Self { time, ..Self::default() }
    }

    pub fn expect(&self, window: LayerId) {
        self.expected.borrow_mut().insert(window);
    }

    /// The window has answered, with a buffer that is ready once `fence` is; or else it has gone.
    pub fn arrive(&self, window: LayerId, fence: Option<Rc<dyn Fence>>) {
        self.expected.borrow_mut().remove(&window);
        self.fences.borrow_mut().extend(fence);
    }

    /// Gives up on those that have not answered.
    pub fn force(&self) {
        self.forced.set(true);
    }
}

impl Fence for Blocker {
    fn earliest_present(&self) -> Option<i64> {
        self.time
    }

    fn is_signalled(&self) -> bool {
        self.forced.get()
            || (self.expected.borrow().is_empty()
                && self.fences.borrow().iter().all(|fence| fence.is_signalled()))
    }
}
