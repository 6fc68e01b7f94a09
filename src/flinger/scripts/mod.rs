//! `ctl apply`: transactions from scripts, on their way from the socket to the glass.
//!
//! Images are decoded, the whole is checked, windows are asked to resize, and then it joins the clients'
//! commits in the scene's queue.

mod answers;
mod draft;
#[cfg(fuzzing)]
pub mod fuzzing;
mod known;
mod resize;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    rc::{Rc, Weak},
};

use answers::Waiter;
pub(super) use draft::Draft;
use draft::World;
use known::{Known, Links, Mirrored};
use resize::{Job, Resizes};

use super::{Flinger, ThreadEvent};
use crate::{
    buffer::{Buffer, Memory, Storage, image_file},
    compose::Composer,
    control::{Apply, ApplyReport, ConnectionId, Showing},
    limits::{IMAGE_BYTES, IMAGE_REQUESTS, TIMED_TRANSACTIONS},
    scene::{Content, LayerId, Parent, Restyle, Scene, StackId, Transaction},
    scene::{TransactionId, TransactionOrigin},
    timing::{Nanos, SECOND},
};

/// A time further off is taken for one on the wrong clock.
const FURTHEST: Nanos = 366 * 24 * 3600 * SECOND;

pub(super) type Images = Result<VecDeque<image_file::Decoded>, String>;

#[derive(Default)]
pub(super) struct Scripts {
    known: Known,
    last_ticket: TransactionId,
    /// Those without a time of their own that have yet to reach the scene.
    unapplied: BTreeSet<TransactionId>,
    timed: BTreeSet<TransactionId>,
    /// Each with the ticket of the timed transaction that is to make it a mirror.
    future_mirrors: BTreeMap<LayerId, TransactionId>,
    /// How many requests wait for their images.
    decoding: usize,
    resizes: Resizes,
    waiters: Vec<Waiter>,
    /// The pixels of every image that is shown, or is on its way.
    images: Vec<Weak<dyn Memory>>,
}

impl Scripts {
    /// A mark for [`Self::has_applied`].
    pub fn last_ticket(&self) -> TransactionId {
        self.last_ticket
    }

    /// Whether the scene has all transactions up to `mark`, but for those that wait for their time.
    pub fn has_applied(&self, mark: TransactionId) -> bool {
        self.unapplied.first().is_none_or(|&oldest| oldest > mark)
    }

    fn image_bytes(&mut self) -> usize {
        self.images.retain(|image| image.strong_count() > 0);
        self.images.iter().filter_map(|image| Some(image.upgrade()?.unchanging()?.len())).sum()
    }

    pub fn has_created(&self, layer: LayerId) -> bool {
        self.known.has_created(layer)
    }
}

impl World for Flinger {
    fn scene(&self) -> &Scene {
        &self.scene
    }

    fn known(&self) -> &Known {
        &self.scripts.known
    }

    fn listed_layers(&self) -> Vec<LayerId> {
        self.listed_layers()
    }

    fn is_window(&self, layer: LayerId) -> bool {
        self.wayland.is_window(layer)
    }

    fn first_stack(&self) -> StackId {
        self.first_stack()
    }

    fn stack_and_mirror(&self, display: &str) -> Result<(StackId, Content), String> {
        self.find_display(Some(display)).map(|display| (display.settings.stack, display.as_mirror()))
    }
}

impl Flinger {
    pub(super) fn begin_apply(&mut self, id: ConnectionId, request: Apply) {
        if !request.changes.iter().any(|change| matches!(change.showing, Some(Showing::Image(_)))) {
            return self.continue_apply(id, request, Ok(VecDeque::new()));
        }
        // They outlast their connections.
        if let Err(why) = IMAGE_REQUESTS.check(self.scripts.decoding + 1) {
            return self.control.refuse(id, why);
        }
        self.scripts.decoding += 1;
        let max_side = self.renderer.max_image_side();
        let mut bytes = self.scripts.image_bytes();
        self.workers.run(move || {
            let load = |(index, change): (usize, &crate::control::Change)| {
                let Some(Showing::Image(path)) = &change.showing else { return None };
                let relative = || Err(format!("{path:?} must be an absolute path"));
                let loaded = if path.is_absolute() { image_file::load(path, max_side) } else { relative() };
                bytes += loaded.as_ref().map_or(0, image_file::Decoded::byte_len);
                let loaded = IMAGE_BYTES.check(bytes).and(loaded);
                Some(loaded.map_err(|problem| format!("changes[{index}].image: {problem}")))
            };
            let images = request.changes.iter().enumerate().filter_map(load).collect();
            ThreadEvent::Images(id, request, images)
        });
    }

    pub(super) fn images_decoded(&mut self, id: ConnectionId, request: Apply, images: Images) {
        self.scripts.decoding -= 1;
        self.continue_apply(id, request, images);
    }

    fn continue_apply(&mut self, id: ConnectionId, request: Apply, images: Images) {
        let wait = request.wait;
        match images.and_then(|images| self.accept(request, images)) {
            Ok((report, timed_by)) if wait => {
                self.scripts.waiters.push(Waiter::new(id, self.scripts.last_ticket, timed_by, report))
            }
            result => self.control.reply(id, result.map(|(report, _)| report)),
        }
    }

    /// Also returns the layer whose display the transaction is timed by.
    pub(super) fn accept(
        &mut self,
        request: Apply,
        images: VecDeque<image_file::Decoded>,
    ) -> Result<(ApplyReport, LayerId), String> {
        let now = self.clock.now();
        let time = request.present_at_ns.filter(|&time| time > now);
        if time.is_some_and(|time| time - now > FURTHEST) {
            return Err(format!(
                "present_at_ns: that is over a year away; it counts on CLOCK_MONOTONIC, which is at {now}"
            ));
        } else if time.is_some() {
            TIMED_TRANSACTIONS.check(self.scripts.timed.len() + 1)?;
        }
        // Other requests' images may have come while these were decoded.
        if !images.is_empty() {
            IMAGE_BYTES.check(
                self.scripts.image_bytes() + images.iter().map(image_file::Decoded::byte_len).sum::<usize>(),
            )?;
        }
        let mut draft = Draft::new(self);
        draft.add_all(request.changes, images)?;

        let Draft { known, mut transaction, touched, born, .. } = draft;
        let scripts = &mut self.scripts;
        scripts.known = known;
        scripts.last_ticket = transaction.origins.add(TransactionOrigin::Control);
        for (layer, change) in transaction.changes() {
            if let Some(Some(Buffer { storage: Storage::Memory(pixels), .. })) = &change.buffer {
                scripts.images.push(Rc::downgrade(pixels));
            }
            if time.is_some() && matches!(change.content, Some(Content::MirrorOfStack(..))) {
                scripts.future_mirrors.insert(layer, scripts.last_ticket);
            }
        }
        if time.is_some() { &mut scripts.timed } else { &mut scripts.unapplied }.insert(scripts.last_ticket);

        // New layers exist at once, although nowhere, so that later transactions can overtake this one.
        let mut births = Transaction::default();
        for (name, layer) in &born {
            let change = births.change(*layer);
            (change.create, change.name, change.content) =
                (true, Some(name.clone()), Some(Content::Container));
        }
        self.submit(births);
        let timed_by = touched.first().copied().unwrap_or(LayerId(0));
        self.schedule(Job { transaction, time, timed_by });
        let layers = born.into_iter().map(|(name, layer)| (name, layer.0)).collect();
        Ok((ApplyReport { layers, presented_ns: None, counter: None, display: None }, timed_by))
    }

    pub(super) fn submit(&mut self, transaction: Transaction) {
        if !transaction.is_empty() || transaction.origins.includes_control() {
            self.queue.submit(transaction, self.clock.now());
            self.signal_invalidate();
        }
    }

    /// Call once `tickets` are in the scene, and `restyled` and `removed` are as their names say.
    pub(super) fn scripts_applied(
        &mut self,
        tickets: &[TransactionId],
        restyled: &[LayerId],
        mut removed: Vec<LayerId>,
    ) {
        for ticket in tickets {
            self.scripts.unapplied.remove(ticket);
            self.scripts.timed.remove(ticket);
        }
        for &layer in restyled {
            if let Some(style) = self.shell_style(layer) {
                self.wayland.restyle(layer, &style, None);
            }
        }
        let mut orphans = Transaction::default();
        while let Some(gone) = removed.pop() {
            self.scripts.known.forget(gone);
            self.scripts.resizes.forget(gone);
            for &child in self.scene.children_of(Parent::Layer(gone)) {
                if self.scripts.has_created(child) {
                    orphans.change(child).remove = true;
                    removed.push(child);
                } else if self.scene[child].scripted_style().parent.is_some() {
                    orphans.change(child).restyle =
                        Some(Box::new(Restyle { parent: Some(None), ..Restyle::default() }));
                    let links = Links { parent: None, ..self.scripts.known.links(child) };
                    self.scripts.known.set_links(child, links);
                    self.scripts.resizes.unparent(child);
                }
            }
        }
        if !orphans.is_empty() {
            self.apply_to_scene(orphans);
        }
        self.time_waiters(tickets);
        let Scripts { future_mirrors, timed, .. } = &mut self.scripts;
        if !tickets.is_empty()
            && future_mirrors.extract_if(.., |_, ticket| !timed.contains(ticket)).count() > 0
        {
            self.update_mirrors();
        }
    }

    /// Mirrors of displays follow their stacks and projections.
    pub(super) fn update_mirrors(&mut self) {
        let mut transaction = Transaction::default();
        for (&layer, mirrored) in &self.scripts.known.mirrors {
            if let Mirrored::Display(name) = mirrored
                && !self.scripts.future_mirrors.contains_key(&layer)
            {
                let content =
                    self.find_display(Some(name)).map_or(Content::Container, |display| display.as_mirror());
                transaction.change(layer).content = Some(content);
            }
        }
        self.submit(transaction);
    }
}
