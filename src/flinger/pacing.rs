//! Follows each commit from its arrival to the glass, and holds frame callbacks until their time.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Pace;
use crate::{
    scene::{LayerChange, LayerId, Scene},
    timing::{ClientKey, DisplayFrame, LayerFrame, Nanos, SECOND, Scheduler, Timeline, Wake},
    wayland::{ClientFrame, Feedback, FrameCallback},
};

/// How often a surface that nobody can see is told to draw.
const HIDDEN_INTERVAL: Nanos = SECOND;
/// Past this many commits of one surface between two frames, those that nobody waits for are forgotten.
const FOLLOWED: usize = 64;

#[derive(Default)]
pub(super) struct Pacing {
    tracks: FxHashMap<LayerId, Track>,
    /// Layers with commits that are in the scene, and have yet to meet their display's REFRESH.
    applied: FxHashSet<LayerId>,
    waiting: FxHashMap<LayerId, Waiting>,
    fenced: FxHashSet<LayerId>,
}

#[derive(Default)]
pub(super) struct Track {
    queued: VecDeque<Queued>,
    applied: u64,
    /// The wake-up that it has yet to answer with a buffer.
    woken: Option<(Pace, Wake)>,
    pub timeline: Timeline<LayerFrame>,
}

struct Queued {
    frame: ClientFrame,
    times: Times,
}

/// The fields of a [`LayerFrame`] that are known at the commit.
#[derive(Clone, Copy)]
struct Times {
    woke: Option<Nanos>,
    committed: Nanos,
    ready: Nanos,
    desired: Option<Nanos>,
    expected: Nanos,
    deadline: Nanos,
}

/// A commit that is part of a composed frame.
pub(super) struct ShownFrame {
    pub layer: LayerId,
    /// `None` if it brought no buffer, and so is no frame of the layer's own.
    times: Option<Times>,
    pub feedbacks: Vec<Feedback>,
}

struct Waiting {
    client: ClientKey,
    callbacks: Vec<FrameCallback>,
    since: Nanos,
    /// Whose "app" wake-up will send them. Without one, the surface is hidden.
    on: Pace,
}

impl Track {
    pub fn queued(&self) -> usize {
        self.queued.len()
    }

    fn supersede_last(&mut self, by: &mut ClientFrame) {
        let unheeded = |last: &mut Queued| last.frame.callbacks.is_empty() && last.frame.feedbacks.is_empty();
        if let Some(Queued { frame: last, .. }) = self.queued.pop_back_if(unheeded) {
            self.timeline.discarded += u64::from(last.attached && by.attached);
            by.attached |= last.attached;
        }
    }
}

impl Pacing {
    pub fn track(&self, layer: LayerId) -> Option<&Track> {
        self.tracks.get(&layer)
    }

    pub fn callbacks_waiting(&self, layer: LayerId) -> usize {
        self.waiting.get(&layer).map_or(0, |waiting| waiting.callbacks.len())
    }

    /// `unheld` says that the next INVALIDATE will latch it.
    pub fn committed(
        &mut self,
        mut frame: ClientFrame,
        unheld: bool,
        scene: &Scene,
        clock: (Pace, &mut Scheduler),
        now: Nanos,
    ) {
        frame.place_in_queue.take_if(|_| unheld);
        let times = Times {
            woke: None,
            committed: now,
            ready: now,
            desired: frame.desired,
            expected: now,
            deadline: now,
        };
        let (layer, mut queued) = (frame.layer, Queued { frame, times });

        if queued.frame.fence.is_some() {
            self.fenced.insert(layer);
        } else {
            self.became_ready(&mut queued, unheld, scene, clock, now);
        }

        let track = self.tracks.entry(layer).or_default();
        if unheld && track.queued.len() >= FOLLOWED {
            track.supersede_last(&mut queued.frame);
        }
        track.queued.push_back(queued);
    }

    /// The layers that have a commit whose acquire fence had not signalled when last seen.
    pub fn take_fenced(&mut self) -> FxHashSet<LayerId> {
        std::mem::take(&mut self.fenced)
    }

    /// A client's work ends when its GPU's does, so a commit with a fence counts from its signal.
    pub fn check_fences(
        &mut self,
        layer: LayerId,
        scene: &Scene,
        (pace, scheduler): (Pace, &mut Scheduler),
        now: Nanos,
    ) {
        let Some(mut queue) = self.tracks.get_mut(&layer).map(|track| std::mem::take(&mut track.queued))
        else {
            return;
        };
        for queued in &mut queue {
            if queued.frame.fence.take_if(|fence| fence.is_signalled()).is_some() {
                self.became_ready(queued, false, scene, (pace, scheduler), now);
            }
            // None behind it can be shown any sooner.
            if queued.frame.fence.is_some() {
                self.fenced.insert(layer);
                break;
            }
        }
        self.tracks.entry(layer).or_default().queued = queue;
    }

    fn became_ready(
        &mut self,
        queued: &mut Queued,
        unheld: bool,
        scene: &Scene,
        clock: (Pace, &mut Scheduler),
        now: Nanos,
    ) {
        let (Queued { frame, times }, (pace, scheduler)) = (queued, clock);
        let present = scheduler.request_frame(now, frame.desired.unwrap_or(now).max(now)).time;
        (times.ready, times.expected, times.deadline) =
            (now, present, (present - scheduler.compose_lead()).max(now));
        // A client may ask for callbacks on a window and draw in one of its subsurfaces.
        let woken = |layer: &LayerId| self.tracks.get(layer).is_some_and(|track| track.woken.is_some());
        let woken =
            [frame.layer].into_iter().chain(scene.lineage(frame.layer).skip(1).map(|(up, _)| up)).find(woken);
        if let Some(track) = woken.and_then(|layer| self.tracks.get_mut(&layer))
            && let Some((woken_by, wake)) = if frame.attached { track.woken.take() } else { track.woken }
            && woken_by == pace
            && let Some(missed) = scheduler.client_committed(frame.client, wake, present, now)
        {
            times.woke = Some(wake.at);
            if frame.desired.is_none_or(|desired| desired <= wake.present) {
                (times.expected, times.deadline) = (wake.present, wake.deadline);
            }
            // Waiting for the latch that it has missed would cost it a second frame.
            if missed && unheld && !frame.callbacks.is_empty() {
                self.hold_callbacks(frame, now).on = pace;
                scheduler.request_wake(frame.client, now);
            }
        }
    }

    fn hold_callbacks(&mut self, frame: &mut ClientFrame, now: Nanos) -> &mut Waiting {
        let new = || Waiting { client: frame.client, callbacks: Vec::new(), since: now, on: None };
        let waiting = self.waiting.entry(frame.layer).or_insert_with(new);
        waiting.callbacks.append(&mut frame.callbacks);
        waiting
    }

    pub fn applied(&mut self, layer: LayerId, change: &LayerChange) {
        if change.remove {
            self.tracks.remove(&layer);
            self.applied.remove(&layer);
            self.waiting.remove(&layer);
        } else if let Some((track, number)) = self.tracks.get_mut(&layer).zip(change.frame) {
            track.applied = number;
            self.applied.insert(layer);
        }
    }

    /// Returns the applied commits of the layers that `paces` picks, apart from those that were
    /// superseded or are not `shown`, which are discarded.
    pub fn latched(
        &mut self,
        pace: Pace,
        scene: &Scene,
        paces: impl Fn(LayerId) -> bool,
        shown: &FxHashSet<LayerId>,
        now: Nanos,
    ) -> Vec<ShownFrame> {
        let mut frames = Vec::new();
        for layer in self.applied.extract_if(|&layer| paces(layer)).collect::<Vec<_>>() {
            let Some(track) = self.tracks.get_mut(&layer) else { continue };
            let count = track.queued.iter().take_while(|queued| queued.frame.number <= track.applied).count();
            let latched: Vec<_> = track.queued.drain(..count).collect();
            let newest_buffer = latched.iter().rposition(|queued| queued.frame.attached).unwrap_or(0);
            for (index, Queued { mut frame, times }) in latched.into_iter().enumerate() {
                if !frame.callbacks.is_empty() {
                    self.hold_callbacks(&mut frame, now);
                }
                let frame =
                    ShownFrame { layer, times: frame.attached.then_some(times), feedbacks: frame.feedbacks };
                if index >= newest_buffer && shown.contains(&layer) {
                    frames.push(frame)
                } else {
                    self.discarded(frame)
                }
            }
        }
        // A surface that has no buffer yet, or lies under a sibling, keeps the pace of its window.
        for (&layer, waiting) in self.waiting.iter_mut().filter(|(_, waiting)| waiting.on.is_none()) {
            if paces(layer) && scene.lineage(layer).any(|(up, _)| shown.contains(&up)) {
                waiting.on = pace;
            }
        }
        frames
    }

    pub fn clients_to_wake(&self, pace: Pace) -> impl Iterator<Item = ClientKey> {
        self.waiting.values().filter(move |waiting| waiting.on == pace).map(|waiting| waiting.client)
    }

    pub fn wake(&mut self, pace: Pace, client: ClientKey, wake: Wake) {
        for (layer, waiting) in
            self.waiting.extract_if(|_, waiting| waiting.client == client && waiting.on == pace)
        {
            waiting.callbacks.into_iter().for_each(|callback| callback.done(wake.at));
            self.tracks.get_mut(&layer).into_iter().for_each(|track| track.woken = Some((pace, wake)));
        }
    }

    /// The display will not be waking anyone; its surfaces count as hidden until a frame shows them.
    pub fn abandon(&mut self, pace: Pace) {
        self.waiting.values_mut().filter(|waiting| waiting.on == pace).for_each(|waiting| waiting.on = None);
    }

    pub fn next_hidden_wake(&self) -> Option<Nanos> {
        self.waiting
            .values()
            .filter(|waiting| waiting.on.is_none())
            .map(|waiting| waiting.since + HIDDEN_INTERVAL)
            .min()
    }

    pub fn wake_hidden(&mut self, now: Nanos) {
        for (_, waiting) in self
            .waiting
            .extract_if(|_, waiting| waiting.on.is_none() && waiting.since + HIDDEN_INTERVAL <= now)
        {
            waiting.callbacks.into_iter().for_each(|callback| callback.done(now));
        }
    }

    pub fn discarded(&mut self, frame: ShownFrame) {
        if let Some(track) = self.tracks.get_mut(&frame.layer) {
            track.timeline.discarded += u64::from(frame.times.is_some());
        }
    }

    /// Returns the layer's own frame, if it is one, and the feedback that is now due.
    pub fn presented(
        &mut self,
        frame: ShownFrame,
        shown_in: DisplayFrame,
    ) -> (Option<LayerFrame>, Vec<Feedback>) {
        let own = self.tracks.get_mut(&frame.layer).zip(frame.times).map(|(track, times)| {
            let Times { woke, committed, ready, desired, expected, deadline } = times;
            let own = LayerFrame { woke, committed, ready, desired, expected, deadline, shown_in };
            track.timeline.record(own);
            own
        });
        (own, frame.feedbacks)
    }
}
