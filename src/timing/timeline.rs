use std::collections::{BTreeMap, VecDeque};

use super::{Nanos, PlannedFrame};

/// Why a frame was late.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Blame {
    /// It committed after the deadline.
    Client,
    CompositorCpu,
    Gpu,
    /// The frame was ready in time, and the display did not take it.
    Display,
    /// The vblank did not come when the model said.
    Prediction,
    /// It was committed in time, and waited behind an earlier frame.
    BufferStuffing,
}

pub trait Record {
    fn presented(&self) -> Nanos;
    /// From the work's start to the glass.
    fn latency(&self) -> Nanos;
    fn blame(&self) -> Option<Blame>;
}

/// One composition, from plan to glass.
#[derive(Clone, Copy, Debug)]
pub struct DisplayFrame {
    pub planned: PlannedFrame,
    pub began: Nanos,
    pub submitted: Nanos,
    pub ready: Nanos,
    pub presented: Nanos,
    pub period: Nanos,
}

impl Record for DisplayFrame {
    fn presented(&self) -> Nanos {
        self.presented
    }

    fn latency(&self) -> Nanos {
        self.presented - self.began
    }

    fn blame(&self) -> Option<Blame> {
        let predicted = self.planned.vsync.time;
        let delay = self.presented - predicted;
        if delay < self.period / 2 {
            return None;
        }
        let off_grid = (delay + self.period / 2) % self.period - self.period / 2;
        Some(if self.ready >= predicted {
            let cpu = self.submitted - self.planned.wake;
            if cpu >= self.ready - self.submitted { Blame::CompositorCpu } else { Blame::Gpu }
        } else if predicted + off_grid <= self.ready {
            Blame::Prediction
        } else {
            Blame::Display
        })
    }
}

/// One commit, from wake-up to glass.
#[derive(Clone, Copy, Debug)]
pub struct LayerFrame {
    /// The frame callback that it answered.
    pub woke: Option<Nanos>,
    pub committed: Nanos,
    /// When its acquire fence signalled, or else when it was committed.
    pub ready: Nanos,
    /// The time that the client asked for.
    pub desired: Option<Nanos>,
    /// The vsync that it was meant for, and that vsync's latch deadline.
    pub expected: Nanos,
    pub deadline: Nanos,
    pub shown_in: DisplayFrame,
}

impl Record for LayerFrame {
    fn presented(&self) -> Nanos {
        self.shown_in.presented
    }

    fn latency(&self) -> Nanos {
        self.presented() - self.woke.unwrap_or(self.committed)
    }

    fn blame(&self) -> Option<Blame> {
        let (frame, late_after) = (&self.shown_in, self.expected + self.shown_in.period / 2);
        if frame.presented < late_after {
            return None;
        }
        let latched_for_its_vsync = frame.planned.vsync.time < late_after;
        if self.ready > self.deadline && (frame.planned.hurried || !latched_for_its_vsync) {
            Some(Blame::Client)
        } else if latched_for_its_vsync {
            frame.blame().or(Some(Blame::Prediction))
        } else {
            Some(Blame::BufferStuffing)
        }
    }
}

/// The last frames of a display or a layer, and totals over all of them.
pub struct Timeline<R> {
    recent: VecDeque<R>,
    pub presented: u64,
    pub discarded: u64,
    pub late: BTreeMap<Blame, u64>,
}

impl<R> Default for Timeline<R> {
    fn default() -> Self {
        Self { recent: VecDeque::new(), presented: 0, discarded: 0, late: BTreeMap::new() }
    }
}

impl<R: Record> Timeline<R> {
    const KEPT: usize = 256;

    pub fn record(&mut self, frame: R) {
        self.presented += 1;
        if let Some(blame) = frame.blame() {
            *self.late.entry(blame).or_default() += 1;
        }
        if self.recent.len() == Self::KEPT {
            self.recent.pop_front();
        }
        self.recent.push_back(frame);
    }

    /// Oldest first.
    pub fn recent(&self) -> &VecDeque<R> {
        &self.recent
    }

    /// Frames a second over about the last `window`; zero once they have stopped for that long.
    pub fn rate(&self, now: Nanos, window: Nanos) -> f64 {
        let mut times = self.recent.iter().map(R::presented).filter(|&time| time >= now - window);
        let Some(first) = times.next() else { return 0.0 };
        let (intervals, last) = times.fold((0, first), |(count, _), time| (count + 1, time));
        if last == first { 0.0 } else { f64::from(intervals) * 1e9 / (last - first) as f64 }
    }
}
