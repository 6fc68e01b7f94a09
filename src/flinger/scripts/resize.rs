//! A transaction that resizes windows waits for their new buffers, and those for it.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::{
    flinger::Flinger,
    scene::{Blocker, Condition, Fence, LayerId, Restyle, Style, Transaction},
    timing::{MILLISECOND, Nanos},
};

/// How long a program has to answer. A timed transaction asks this far ahead.
const PATIENCE: Nanos = 200 * MILLISECOND;

pub(super) struct Job {
    pub transaction: Transaction,
    pub time: Option<Nanos>,
    pub timed_by: LayerId,
}

struct Pending {
    blocker: Rc<Blocker>,
    until: Nanos,
    /// Transactions without a time keep their order, so they wait behind this one.
    blocks: bool,
}

#[derive(Default)]
pub(super) struct Resizes {
    pending: Vec<Pending>,
    /// All that wait behind a resize, as one, so that a slow program builds up no backlog.
    behind: Option<Job>,
    too_early: Vec<Job>,
    /// The size and the parent that the shell has been told of, which may be ahead of the scene.
    asked: FxHashMap<LayerId, Style>,
}

impl Resizes {
    pub fn forget(&mut self, layer: LayerId) {
        self.asked.remove(&layer);
    }

    pub fn unparent(&mut self, layer: LayerId) {
        self.asked.entry(layer).and_modify(|asked| asked.parent = None);
    }

    fn is_blocked(&self) -> bool {
        self.pending.iter().any(|pending| pending.blocks)
    }
}

impl Flinger {
    /// The windows whose size the transaction may change, with the part of its change that could.
    fn resized_by(&self, transaction: &Transaction) -> Vec<(LayerId, Restyle)> {
        let part = |(layer, change): (LayerId, &crate::scene::LayerChange)| {
            let &Restyle { size, parent, .. } = change.restyle.as_deref()?;
            ((size.is_some() || parent.is_some()) && self.wayland.is_window(layer))
                .then(|| (layer, Restyle { size, parent, ..Restyle::default() }))
        };
        transaction.changes().filter_map(part).collect()
    }

    pub(super) fn schedule(&mut self, job: Job) {
        let too_early = job.time.is_some_and(|time| time - PATIENCE > self.clock.now());
        if too_early && !self.resized_by(&job.transaction).is_empty() {
            self.scripts.resizes.too_early.push(job);
        } else if job.time.is_some() {
            self.release(job);
        } else {
            match &mut self.scripts.resizes.behind {
                Some(earlier) => earlier.transaction.merge(job.transaction),
                none => *none = Some(job),
            }
            self.serve_resizes();
        }
    }

    fn release(&mut self, Job { mut transaction, time, timed_by }: Job) {
        self.take_commits();
        let blocker = Rc::new(Blocker::not_before(time));
        let mut moves = Transaction::default();
        for (window, restyle) in self.resized_by(&transaction) {
            self.scripts.resizes.asked.entry(window).or_default().apply(&restyle);
            if let Some(style) = self.shell_style(window) {
                moves.merge(
                    self.wayland.collect_changes(|wayland| wayland.restyle(window, &style, Some(&blocker))),
                );
            }
        }
        if !blocker.is_signalled() {
            let until = self.clock.now() + PATIENCE;
            self.scripts.resizes.pending.push(Pending {
                blocker: blocker.clone(),
                until,
                blocks: time.is_none(),
            });
        }
        // What the shell has moved to match goes in the same frame.
        transaction.merge(moves);
        transaction.wait_for(timed_by, Condition::Fence(blocker));
        self.submit(transaction);
    }

    pub(super) fn shell_style(&self, window: LayerId) -> Option<Style> {
        let layer = self.scene.layer(window).filter(|_| self.wayland.is_window(window))?;
        let asked = self.scripts.resizes.asked.get(&window).unwrap_or(&Style::NONE);
        Some(Style { size: asked.size, parent: asked.parent, ..layer.scripted_style().clone() })
    }

    pub(in crate::flinger) fn serve_resizes(&mut self) {
        let (resizes, now) = (&mut self.scripts.resizes, self.clock.now());
        resizes
            .pending
            .iter()
            .filter(|pending| pending.until <= now)
            .for_each(|pending| pending.blocker.force());
        if resizes.pending.extract_if(.., |pending| pending.blocker.is_signalled()).count() > 0 {
            self.queue.promote(now);
            self.signal_invalidate();
        }
        let resizes = &mut self.scripts.resizes;
        let mut due: Vec<_> =
            resizes.too_early.extract_if(.., |job| job.time <= Some(now + PATIENCE)).collect();
        if !resizes.is_blocked() {
            due.extend(resizes.behind.take());
        }
        due.into_iter().for_each(|job| self.release(job));
    }

    pub(in crate::flinger) fn next_resize_wake(&self) -> Option<Nanos> {
        let Resizes { pending, too_early, .. } = &self.scripts.resizes;
        pending
            .iter()
            .map(|pending| pending.until)
            .chain(too_early.iter().filter_map(|job| Some(job.time? - PATIENCE)))
            .min()
    }
}
