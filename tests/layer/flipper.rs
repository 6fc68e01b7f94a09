//! The thread that takes one swapchain's frames to the screen, one for each refresh, in order.

use std::io;

use ash::vk;
use drm::control::{Device as _, framebuffer};
use serde_json::json;

use crate::card::Expected;
use crate::display::{Frame, Mode, Vblank};
use crate::image::Image;
use crate::kms::{self, Node};
use crate::state::{self, Guard, State};
use crate::{abi, log, os};

/// Nothing announces that a card's master is back, so Mesa tries again at this interval.
pub const MASTER_RETRY_NS: u64 = os::SECOND_NS;
const FLIP_EVENT_TIMEOUT_NS: u64 = 5 * os::SECOND_NS;
const PAST_PRESENTS_KEPT: usize = 64;

/// A driver hands the first queued frame to the kernel at once, and the kernel shows it before it acts on
/// any later request. The flipper hands it over later, so those requests wait here.
pub fn finish_flip_in_flight(state: Guard, display: usize) -> Guard {
    let done_before = state.displays[display].frames_done;
    state::wait_until(state, os::deadline_in(os::SECOND_NS), |state| {
        let display = &state.displays[display];
        display.queue.is_empty() || display.frames_done != done_before || state.vt_away
    })
}

pub struct Flipper {
    pub swapchain: vk::SwapchainKHR,
    pub display: usize,
    pub mode: Mode,
}

/// The vblank that showed a frame, or none if the display changed meanwhile and it must be tried again.
type Attempt = io::Result<Option<Vblank>>;

impl Flipper {
    pub fn run(&self, images: &[Image]) {
        while let Some(frame) = self.next_frame() {
            let image = &images[frame.image as usize];
            let rendered = image.wait_rendered();
            image.copy_to_scanout();
            let ready_ns = os::now_ns();
            let mut state = state::lock();
            if let Err(error) = rendered {
                state.break_swapchains(self.display, error, "rendering failed");
            }
            let (mut state, vblank) = self.show(state, image);
            let display = &mut state.displays[self.display];
            display.queue.pop_front();
            display.frames_done += 1;
            let spent = if vblank.is_some() { display.shown.replace(frame) } else { Some(frame) };
            state.recycle(spent);
            if let Some(vblank) = vblank {
                self.record(&mut state, &frame, ready_ns, vblank);
            }
            state::notify();
        }
    }

    /// A retired swapchain shares the display's queue with its successor, so each waits for its turn.
    fn next_frame(&self) -> Option<Frame> {
        let is_mine = |frame: &Frame| frame.swapchain == self.swapchain;
        let next = |state: &State| state.displays[self.display].queue.front().copied().filter(is_mine);
        let is_drained = |state: &State| {
            state.swapchains[&self.swapchain].closing
                && !state.displays[self.display].queue.iter().any(is_mine)
        };
        next(&state::wait_until(state::lock(), os::NEVER, |state| next(state).is_some() || is_drained(state)))
    }

    fn is_finished(&self, state: &State) -> bool {
        state.swapchains[&self.swapchain].is_finished()
    }

    fn is_interrupted(&self, state: &State) -> bool {
        self.is_finished(state) || !state.displays[self.display].is_running(&self.mode)
    }

    /// Gives no vblank for a frame that is dropped because its swapchain has failed or is being destroyed.
    fn show(&self, mut state: Guard, image: &Image) -> (Guard, Option<Vblank>) {
        loop {
            let may_flip = |state: &State| !state.vt_away && !state.displays[self.display].hung;
            state = state::wait_until(state, os::NEVER, |state| may_flip(state) || self.is_finished(state));
            if self.is_finished(&state) {
                return (state, None);
            }
            let attempt;
            (state, attempt) = match (state.node_of(self.display), &image.scanout) {
                (Some(node), Some(scanout)) => self.flip_on_card(state, node, scanout.framebuffer),
                _ => self.flip_on_grid(state),
            };
            match attempt {
                Ok(Some(vblank)) => return (state, Some(vblank)),
                Ok(None) => {}
                Err(error) if kms::is_denied(&error) => {
                    let hidden = state.displays[self.display].blank("not master");
                    state.recycle(hidden);
                    state =
                        state::wait_until(state, os::deadline_in(MASTER_RETRY_NS), |s| self.is_finished(s));
                }
                Err(error) => {
                    state.break_swapchains(
                        self.display,
                        vk::Result::ERROR_SURFACE_LOST_KHR,
                        &error.to_string(),
                    );
                }
            }
        }
    }

    fn flip_on_grid(&self, mut state: Guard) -> (Guard, Attempt) {
        let display = &mut state.displays[self.display];
        if !display.is_running(&self.mode) {
            display.set_mode(self.mode);
        }
        let grid = display.grid.expect("a running display has a grid");
        let vblank = grid.next_after(os::now_ns());
        let state = state::wait_until(state, vblank.time_ns, |state| self.is_interrupted(state));
        let shown = !self.is_interrupted(&state);
        (state, Ok(shown.then_some(vblank)))
    }

    fn flip_on_card(
        &self,
        mut state: Guard,
        node: Node,
        framebuffer: framebuffer::Handle,
    ) -> (Guard, Attempt) {
        let display = &state.displays[self.display];
        let Some(crtc) = display.crtc.filter(|_| display.is_running(&self.mode)) else {
            let attempt = self.set_mode_on_card(&mut state, node, framebuffer).map(Some);
            return (state, attempt);
        };
        let token = abi::fresh_token();
        if let Err(error) = node.flip(crtc, framebuffer, token) {
            // Another master has left the CRTC off, or in a mode of its own.
            let needs_modeset = error.raw_os_error() == Some(libc::EINVAL);
            let attempt =
                if needs_modeset { self.set_mode_on_card(&mut state, node, framebuffer) } else { Err(error) };
            return (state, attempt.map(Some));
        }
        let card = state.card.as_mut().expect("releasing the card finishes its swapchains");
        card.expected.insert(token, (Expected::Flip, self.display));
        let answered = |state: &State| state.displays[self.display].flipped.is_some() || state.card.is_none();
        state = state::wait_until(state, os::deadline_in(FLIP_EVENT_TIMEOUT_NS), answered);
        if !answered(&state) {
            log::violation("a flip event never came: something else reads the driver's DRM fd");
        }
        let vblank = state.displays[self.display].flipped.take();
        (state, vblank.map(Some).ok_or_else(|| io::Error::other("no flip event")))
    }

    /// A modeset has no event, but returns only once its frame is on screen.
    fn set_mode_on_card(
        &self,
        state: &mut State,
        node: Node,
        framebuffer: framebuffer::Handle,
    ) -> io::Result<Vblank> {
        let display = &mut state.displays[self.display];
        let connector = display.connector.expect("a display on a card has a connector");
        let crtc = node.choose_crtc(connector)?;
        node.set_crtc(crtc, Some(framebuffer), (0, 0), &[connector], self.mode.kernel)?;
        display.crtc = Some(crtc);
        display.set_mode(self.mode);
        Ok(node.last_vblank(crtc).unwrap_or(Vblank { counter: 0, time_ns: os::now_ns() }))
    }

    fn record(&self, state: &mut State, frame: &Frame, ready_ns: u64, vblank: Vblank) {
        let fields = json!({
            "display": state.displays[self.display].name(), "swapchain": abi::serial(self.swapchain),
            "image": frame.image, "queued_ns": frame.queued_ns,
            "vblank_ns": vblank.time_ns, "counter": vblank.counter,
            "present_id": frame.present_id.or(frame.timing_id.map(u64::from)),
        });
        log::event("flip", fields);

        let swapchain = state.swapchain(self.swapchain);
        swapchain.shown_present_id = swapchain.shown_present_id.max(frame.present_id.unwrap_or(0));
        if let Some(present_id) = frame.timing_id {
            let waited_ns = vblank.time_ns.saturating_sub(ready_ns);
            let margin_ns = waited_ns % self.mode.real_period_ns();
            if swapchain.past_presents.len() == PAST_PRESENTS_KEPT {
                swapchain.past_presents.pop_front();
            }
            swapchain.past_presents.push_back(vk::PastPresentationTimingGOOGLE {
                present_id,
                desired_present_time: 0,
                actual_present_time: vblank.time_ns,
                earliest_present_time: vblank.time_ns - (waited_ns - margin_ns),
                present_margin: margin_ns,
            });
        }
    }
}
