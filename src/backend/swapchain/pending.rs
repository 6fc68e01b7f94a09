//! The frames that have been queued and not yet answered for.

use std::collections::VecDeque;

use crate::{backend::PresentationFlags, timing::Nanos};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Shown { time: Nanos, flags: PresentationFlags, period: Option<Nanos> },
    Lost,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The presenter is busy with it. It is not answered for yet, because no buffer is ready for the next.
    Presenting,
    /// The presenter has finished with it.
    Presented,
    /// The host has it, and will report on it.
    Taken,
    /// The main loop has been told that the host has it.
    Announced,
}

pub(super) struct PendingFrame {
    number: u64,
    pub due: Nanos,
    /// When to give up waiting for its feedback.
    pub deadline: Nanos,
    stage: Stage,
    pub outcome: Option<Outcome>,
}

/// The pending frames, oldest first. There are several only if a host takes one frame before it has shown the last.
#[derive(Default)]
pub(super) struct PendingFrames(VecDeque<PendingFrame>);

impl PendingFrame {
    /// The presenter has finished with it. Without an outcome, the host will send one.
    pub fn release(&mut self, outcome: Option<Outcome>) {
        self.stage = if outcome.is_some() { Stage::Presented } else { Stage::Taken };
        self.outcome = outcome.or(self.outcome);
    }

    /// When it is answered for, and how, unless feedback comes before then.
    fn expected_outcome(&self) -> (Nanos, Outcome) {
        match self.outcome.filter(|_| self.stage != Stage::Presenting) {
            Some(outcome @ Outcome::Shown { time, .. }) => (time, outcome),
            Some(Outcome::Lost) => (0, Outcome::Lost),
            None => (self.deadline, Outcome::Lost),
        }
    }
}

impl PendingFrames {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, number: u64, due: Nanos, deadline: Nanos) {
        self.0.push_back(PendingFrame { number, due, deadline, stage: Stage::Presenting, outcome: None });
    }

    /// The frame with this number, unless it has been given up.
    pub fn get(&mut self, number: u64) -> Option<&mut PendingFrame> {
        self.0.iter_mut().find(|frame| frame.number == number)
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        self.0.front().map(|frame| frame.expected_outcome().0)
    }

    /// Removes the oldest frame and returns its outcome, once that is settled.
    pub fn pop_finished(&mut self, now: Nanos) -> Option<Outcome> {
        self.0.pop_front_if(|frame| frame.expected_outcome().0 <= now).map(|frame| frame.expected_outcome().1)
    }

    /// Whether the host has taken the newest frame since the last call.
    pub fn announce_taken(&mut self) -> bool {
        match self.0.back_mut() {
            Some(frame) if frame.stage == Stage::Taken => {
                frame.stage = Stage::Announced;
                true
            }
            _ => false,
        }
    }

    /// Drops every frame, and returns how many there were.
    pub fn clear(&mut self) -> usize {
        self.0.drain(..).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(time: Nanos) -> Outcome {
        Outcome::Shown { time, flags: PresentationFlags::default(), period: None }
    }

    #[test]
    fn frames_that_a_host_has_taken_are_answered_in_order_and_never_early() {
        let mut pending = PendingFrames::default();
        for number in 1..=3 {
            pending.push(number, 0, 1000);
            assert!(!pending.announce_taken());
            pending.get(number).unwrap().release(None);
            assert_eq!([pending.announce_taken(), pending.announce_taken()], [true, false]);
        }
        pending.get(2).unwrap().outcome = Some(Outcome::Lost);
        assert_eq!(pending.pop_finished(10), None);
        pending.get(1).unwrap().outcome = Some(shown(20));
        assert_eq!(
            [19, 20, 20, 999, 1000].map(|now| pending.pop_finished(now)),
            [None, Some(shown(20)), Some(Outcome::Lost), None, Some(Outcome::Lost)]
        );
    }

    #[test]
    fn feedback_from_the_host_waits_for_the_presenter() {
        let mut pending = PendingFrames::default();
        pending.push(1, 0, 1000);
        pending.get(1).unwrap().outcome = Some(shown(5));
        assert_eq!(pending.pop_finished(10), None);
        pending.get(1).unwrap().release(None);
        assert_eq!((pending.pop_finished(10), pending.announce_taken()), (Some(shown(5)), false));
    }
}
