//! The frames that have been queued and not yet answered for.

use std::collections::VecDeque;

use crate::{backend::PresentationFlags, timing::Nanos};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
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
    /// The main loop knows that.
    Announced,
}

pub(super) struct Flight {
    number: u64,
    pub due: Nanos,
    /// When to give up waiting for word of it.
    pub until: Nanos,
    stage: Stage,
    pub fate: Option<Fate>,
}

/// Oldest first. There are several only if a host takes one frame before it has shown the last.
#[derive(Default)]
pub(super) struct Flights(VecDeque<Flight>);

impl Flight {
    /// The presenter has finished with it. Without a fate, word of that comes from the host.
    pub fn release(&mut self, fate: Option<Fate>) {
        self.stage = if fate.is_some() { Stage::Presented } else { Stage::Taken };
        self.fate = fate.or(self.fate);
    }

    /// When it is answered for, and how, unless there is news before then.
    fn outlook(&self) -> (Nanos, Fate) {
        match self.fate.filter(|_| self.stage != Stage::Presenting) {
            Some(fate @ Fate::Shown { time, .. }) => (time, fate),
            Some(Fate::Lost) => (0, Fate::Lost),
            None => (self.until, Fate::Lost),
        }
    }
}

impl Flights {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn launch(&mut self, number: u64, due: Nanos, until: Nanos) {
        self.0.push_back(Flight { number, due, until, stage: Stage::Presenting, fate: None });
    }

    /// `None` if it has been given up.
    pub fn get(&mut self, number: u64) -> Option<&mut Flight> {
        self.0.iter_mut().find(|flight| flight.number == number)
    }

    pub fn next_wake(&self) -> Option<Nanos> {
        self.0.front().map(|flight| flight.outlook().0)
    }

    /// The oldest frame's fate, once that is settled.
    pub fn land(&mut self, now: Nanos) -> Option<Fate> {
        self.0.pop_front_if(|flight| flight.outlook().0 <= now).map(|flight| flight.outlook().1)
    }

    /// Whether the host has taken the newest frame since the last call.
    pub fn announce_taken(&mut self) -> bool {
        let taken = self.0.back_mut().filter(|flight| flight.stage == Stage::Taken);
        taken.map(|flight| flight.stage = Stage::Announced).is_some()
    }

    /// Returns how many there were.
    pub fn abandon(&mut self) -> usize {
        self.0.drain(..).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(time: Nanos) -> Fate {
        Fate::Shown { time, flags: PresentationFlags::default(), period: None }
    }

    #[test]
    fn frames_that_a_host_has_taken_are_answered_in_order_and_never_early() {
        let mut flights = Flights::default();
        for number in 1..=3 {
            flights.launch(number, 0, 1000);
            assert!(!flights.announce_taken());
            flights.get(number).unwrap().release(None);
            assert_eq!([flights.announce_taken(), flights.announce_taken()], [true, false]);
        }
        flights.get(2).unwrap().fate = Some(Fate::Lost);
        assert_eq!(flights.land(10), None);
        flights.get(1).unwrap().fate = Some(shown(20));
        assert_eq!(
            [19, 20, 20, 999, 1000].map(|now| flights.land(now)),
            [None, Some(shown(20)), Some(Fate::Lost), None, Some(Fate::Lost)]
        );
    }

    #[test]
    fn word_from_the_host_waits_for_the_presenter() {
        let mut flights = Flights::default();
        flights.launch(1, 0, 1000);
        flights.get(1).unwrap().fate = Some(shown(5));
        assert_eq!(flights.land(10), None);
        flights.get(1).unwrap().release(None);
        assert_eq!((flights.land(10), flights.announce_taken()), (Some(shown(5)), false));
    }
}
