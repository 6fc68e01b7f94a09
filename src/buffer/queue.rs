/// The buffers that a producer and a consumer pass back and forth.
///
/// A slot goes round: free, dequeued (being drawn), queued, acquired (being shown or read), free.
pub struct BufferQueue<B> {
    slots: Vec<Slot<B>>,
    frames: u64,
}

struct Slot<B> {
    buffer: B,
    state: State,
    /// The number of the frame that it holds.
    frame: Option<u64>,
}

enum State {
    Free,
    Dequeued,
    Queued,
    Acquired,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotId(usize);

impl<B> BufferQueue<B> {
    pub fn new(buffers: impl IntoIterator<Item = B>) -> Self {
        let slots = buffers.into_iter().map(|buffer| Slot { buffer, state: State::Free, frame: None });
        Self { slots: slots.collect(), frames: 0 }
    }

    pub fn buffer(&self, slot: SlotId) -> &B {
        &self.slots[slot.0].buffer
    }

    pub fn buffer_mut(&mut self, slot: SlotId) -> &mut B {
        &mut self.slots[slot.0].buffer
    }

    /// Takes the free slot with the newest contents, which needs the least repainting.
    pub fn dequeue(&mut self) -> Option<SlotId> {
        let free = self.slots.iter_mut().enumerate().filter(|(_, slot)| matches!(slot.state, State::Free));
        let (index, slot) = free.max_by_key(|(_, slot)| slot.frame)?;
        slot.state = State::Dequeued;
        Some(SlotId(index))
    }

    /// 1 if the slot holds the last frame queued, 2 for the one before, `None` if it holds none.
    pub fn age(&self, slot: SlotId) -> Option<u64> {
        self.slots[slot.0].frame.map(|frame| self.frames - frame + 1)
    }

    pub fn queue(&mut self, slot: SlotId) {
        self.frames += 1;
        self.slots[slot.0].state = State::Queued;
        self.slots[slot.0].frame = Some(self.frames);
    }

    /// Gives back a slot that was dequeued or queued, and will not be shown. It may be half drawn, so its contents are forgotten.
    pub fn cancel(&mut self, slot: SlotId) {
        self.slots[slot.0].state = State::Free;
        self.slots[slot.0].frame = None;
    }

    /// Acquires `slot` and releases the one that was acquired, as a page flip does.
    pub fn flip_to(&mut self, slot: SlotId) {
        for shown in self.slots.iter_mut().filter(|slot| matches!(slot.state, State::Acquired)) {
            shown.state = State::Free;
        }
        self.acquire(slot);
    }

    pub fn acquire(&mut self, slot: SlotId) {
        self.slots[slot.0].state = State::Acquired;
    }

    pub fn release(&mut self, slot: SlotId) {
        self.slots[slot.0].state = State::Free;
    }

    pub fn states(&self) -> Vec<&'static str> {
        let name = |slot: &Slot<B>| match slot.state {
            State::Free => "free",
            State::Dequeued => "dequeued",
            State::Queued => "queued",
            State::Acquired => "acquired",
        };
        self.slots.iter().map(name).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn show_one(queue: &mut BufferQueue<char>) -> Option<u64> {
        let slot = queue.dequeue().unwrap();
        let age = queue.age(slot);
        queue.queue(slot);
        queue.flip_to(slot);
        age
    }

    #[test]
    fn a_third_buffer_stays_unused_while_two_will_do() {
        let mut queue = BufferQueue::new(['a', 'b', 'c']);
        let ages: Vec<_> = (0..5).map(|_| show_one(&mut queue)).collect();
        assert_eq!(ages, [None, None, Some(2), Some(2), Some(2)]);
    }

    #[test]
    fn a_buffer_that_is_queued_or_shown_is_never_dequeued() {
        let mut queue = BufferQueue::new(['a', 'b']);
        show_one(&mut queue);
        let second = queue.dequeue().unwrap();
        queue.queue(second);
        assert_eq!(queue.dequeue(), None);
    }

    #[test]
    fn a_cancelled_buffer_has_no_age() {
        let mut queue = BufferQueue::new(['a', 'b']);
        for _ in 0..2 {
            show_one(&mut queue);
        }
        let slot = queue.dequeue().unwrap();
        queue.cancel(slot);
        assert_eq!(show_one(&mut queue), None);
    }
}
