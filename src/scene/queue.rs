use rustc_hash::FxHashSet;

use super::{Condition, LayerId, Transaction};

/// Transactions between their arrival and INVALIDATE.
///
/// One that is ready merges at once into the next frame's, which makes a mailbox of every layer and
/// frees a superseded buffer early. One that is not holds back later frames of its own layers only.
#[derive(Default)]
pub struct TransactionQueue {
    ready: Transaction,
    /// The serial of the oldest transaction merged into `ready`.
    ready_since: Option<u64>,
    held: Vec<(u64, Transaction)>,
    barriers: FxHashSet<LayerId>,
    submitted: u64,
}

impl TransactionQueue {
    /// Returns whether the transaction will be part of the next frame.
    pub fn submit(&mut self, transaction: Transaction, now: i64) -> bool {
        self.submitted += 1;
        for (_, held) in &mut self.held {
            held.yield_to(&transaction);
        }
        self.held.push((self.submitted, transaction));
        self.promote(now);
        self.held.last().is_none_or(|(serial, _)| *serial != self.submitted)
    }

    /// Looks again at what is held, after a fence has signalled.
    pub fn promote(&mut self, now: i64) {
        self.promote_by(|_| now);
    }

    /// Everything due in a frame that reaches the glass at `present`. `paces` picks out the layers
    /// that take their timing from this display.
    pub fn latch(&mut self, now: i64, present: i64, paces: impl Fn(LayerId) -> bool) -> Transaction {
        self.promote_by(|layer| if paces(layer) { present } else { now });
        let due = std::mem::take(&mut self.ready);
        self.ready_since = None;
        self.barriers.retain(|&layer| !paces(layer));
        self.promote(now);
        due
    }

    fn promote_by(&mut self, present: impl Fn(LayerId) -> i64) {
        let mut blocked = FxHashSet::default();
        let Self { ready, ready_since, held, barriers, .. } = self;
        held.retain_mut(|(serial, transaction)| {
            transaction.conditions.retain_mut(|(_, condition)| match condition {
                Condition::Fence(fence) if fence.is_signalled() => {
                    fence.earliest_present().map(|time| *condition = Condition::NotBefore(time)).is_some()
                }
                _ => true,
            });
            let met = transaction.conditions.iter().all(|(layer, condition)| match condition {
                Condition::NotBefore(time) => *time <= present(*layer),
                Condition::Barrier => !barriers.contains(layer),
                Condition::Fence(_) => false,
            });
            if !met || (!blocked.is_empty() && frames(transaction).any(|layer| blocked.contains(&layer))) {
                blocked.extend(frames(transaction));
                return true;
            }
            let mut due = std::mem::take(transaction);
            due.conditions.clear();
            barriers.extend(due.changes().filter(|(_, change)| change.sets_barrier).map(|(layer, _)| layer));
            ready.merge(due);
            *ready_since = Some(ready_since.map_or(*serial, |oldest| oldest.min(*serial)));
            false
        });
    }

    /// Whether the next INVALIDATE would apply something, or lift a barrier.
    pub fn needs_frame(&self) -> bool {
        self.ready_since.is_some() || !self.barriers.is_empty()
    }

    /// The time asked for by each transaction that waits for nothing else, with the layer that asked.
    pub fn desired_times(&self) -> Vec<(LayerId, i64)> {
        let mut blocked = FxHashSet::default();
        let mut times = Vec::new();
        for (_, transaction) in &self.held {
            let fenced = transaction.conditions.iter().any(|(_, wait)| matches!(wait, Condition::Fence(_)));
            if !fenced && !frames(transaction).any(|layer| blocked.contains(&layer)) {
                let asked = transaction.conditions.iter().filter_map(|(layer, condition)| match condition {
                    Condition::NotBefore(time) => Some((*layer, *time)),
                    _ => None,
                });
                times.extend(asked.max_by_key(|(_, time)| *time));
            }
            blocked.extend(frames(transaction));
        }
        times
    }

    /// A mark for [`Self::holds_any_up_to`] and [`Self::has_ready_up_to`].
    pub fn last_submitted(&self) -> u64 {
        self.submitted
    }

    /// Those of scripts do not count.
    pub fn holds_any_up_to(&self, mark: u64) -> bool {
        self.held.iter().any(|(serial, transaction)| *serial <= mark && transaction.tickets.is_empty())
    }

    pub fn has_ready_up_to(&self, mark: u64) -> bool {
        self.ready_since.is_some_and(|oldest| oldest <= mark)
    }

    pub fn held_count(&self) -> usize {
        self.held.len()
    }
}

fn frames(transaction: &Transaction) -> impl Iterator<Item = LayerId> {
    transaction.changes().filter(|(_, change)| change.frame.is_some()).map(|(layer, _)| layer)
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, rc::Rc};

    use super::*;
    use crate::{geometry::Point, scene::Fence};

    const A: LayerId = LayerId(1);
    const B: LayerId = LayerId(2);

    impl Fence for Cell<bool> {
        fn is_signalled(&self) -> bool {
            self.get()
        }
    }

    fn frame(layer: LayerId, number: u64, condition: Option<Condition>) -> Transaction {
        let mut transaction = Transaction::default();
        transaction.change(layer).frame = Some(number);
        transaction.conditions.extend(condition.map(|condition| (layer, condition)));
        transaction
    }

    fn latch(queue: &mut TransactionQueue, present: i64) -> [Option<u64>; 2] {
        let mut due = queue.latch(0, present, |_| true);
        [A, B].map(|layer| due.change(layer).frame)
    }

    #[test]
    fn a_fence_holds_up_its_own_layer_in_order_and_no_other() {
        let (mut queue, fence) = (TransactionQueue::default(), Rc::new(Cell::new(false)));
        assert!(!queue.submit(frame(A, 1, Some(Condition::Fence(fence.clone()))), 0));
        assert!(!queue.submit(frame(A, 2, None), 0));
        assert!(queue.submit(frame(B, 1, None), 0));
        assert_eq!(latch(&mut queue, 10), [None, Some(1)]);
        assert!(!queue.needs_frame());
        fence.set(true);
        assert_eq!(latch(&mut queue, 20), [Some(2), None]);
    }

    #[test]
    fn another_display_does_not_bring_a_timed_frame_forward() {
        let mut queue = TransactionQueue::default();
        queue.submit(frame(A, 1, Some(Condition::NotBefore(100))), 0);
        assert!(queue.latch(0, 100, |_| false).is_empty());
        assert_eq!(latch(&mut queue, 99), [None, None]);
        assert_eq!(latch(&mut queue, 100), [Some(1), None]);
    }

    #[test]
    fn a_move_overtakes_a_held_frame_and_is_not_undone_by_it() {
        let mut queue = TransactionQueue::default();
        let mut held = frame(A, 1, Some(Condition::NotBefore(100)));
        held.change(A).position = Some(Point::new(1, 1));
        queue.submit(held, 0);
        let mut moved = Transaction::default();
        moved.change(A).position = Some(Point::new(2, 2));
        assert!(queue.submit(moved, 0));
        assert_eq!(queue.latch(0, 100, |_| true).change(A).position, Some(Point::new(2, 2)));
    }

    #[test]
    fn removing_a_layer_drops_what_was_held_for_it() {
        let mut queue = TransactionQueue::default();
        queue.submit(frame(A, 1, Some(Condition::NotBefore(i64::MAX))), 0);
        let mut removal = Transaction::default();
        removal.change(A).remove = true;
        queue.submit(removal, 0);
        assert_eq!(queue.held_count(), 0);
    }
}
