//! `ctl record`: a display composed at each vsync into a buffer queue that a thread drains.
//!
//! At a vsync the scene is what has just reached the glass, and the next latch is furthest off.

mod writer;
mod y4m;

use std::collections::VecDeque;

use serde_json::{Value, json};
use writer::Writer;

use super::{DisplayDevice, Flinger, capture::Capture};
use crate::{
    backend::DisplayId,
    buffer::{BufferQueue, SlotId},
    compose::Composer,
    compose::vulkan::{Renderer, Serial},
    control::{self, ConnectionId, RecordReport},
    geometry::{Size, Transform},
    limits::RECORDINGS,
    plan::{Projection, RenderArea},
    scene::Scene,
    timing::{Connection, Nanos},
};

const BUFFERS: usize = 3;
/// Repeats take no buffer, so this bounds how far a slow reader falls behind.
const MAX_BACKLOG: usize = 6;

struct Frame {
    /// `None` repeats the one before.
    slot: Option<SlotId>,
    /// The submission that it still waits for.
    rendering: Option<Serial>,
}

pub(super) struct Recording {
    writer: Writer,
    display: DisplayId,
    size: Size,
    vsyncs: Connection,
    buffers: BufferQueue<Capture>,
    /// What the newest frame shows: the scene's version and the renderer's retries, and through what.
    newest: Option<(u64, u64, RenderArea)>,
    /// Those that the writer has yet to encode, oldest first. It has been sent `sent - encoded` of them.
    backlog: VecDeque<Frame>,
    encoded: u64,
    sent: u64,
    remaining: Option<u64>,
    dropped: u64,
}

fn empty_buffers() -> BufferQueue<Capture> {
    BufferQueue::new(std::iter::repeat_with(Capture::default).take(BUFFERS))
}

impl Recording {
    /// Upright, and fitted to the size that the display had at the start.
    fn render_area(&self, display: &DisplayDevice) -> RenderArea {
        RenderArea {
            projection: Projection::fitted(display.projection().source, self.size, Transform::Normal),
            ..display.render_area()
        }
    }

    fn reclaim_buffers(&mut self) {
        while self.encoded < self.writer.encoded() {
            self.encoded += 1;
            self.backlog
                .pop_front()
                .and_then(|frame| frame.slot)
                .into_iter()
                .for_each(|slot| self.buffers.release(slot));
        }
    }

    fn take_frame(
        &mut self,
        scene: &Scene,
        render_area: RenderArea,
        renderer: &mut Renderer,
    ) -> Option<Frame> {
        if self.backlog.len() >= MAX_BACKLOG {
            return None;
        } else if self.newest == Some((scene.version(), renderer.retries(), render_area)) {
            return Some(Frame { slot: None, rendering: None });
        }
        let slot = self.buffers.dequeue()?;
        let capture = self.buffers.buffer_mut(slot);
        capture.update(scene, &render_area);
        let composed = capture.compose(scene, renderer).inspect_err(|_| self.buffers.cancel(slot)).ok()?;
        self.buffers.queue(slot);
        self.newest = Some((scene.version(), renderer.retries(), render_area));
        Some(Frame { slot: Some(slot), rendering: composed.map(|(serial, _)| serial) })
    }

    fn send_finished(&mut self) {
        let unsent = self.backlog.iter().skip((self.sent - self.encoded) as usize);
        for frame in unsent.take_while(|frame| frame.rendering.is_none()) {
            frame.slot.inspect(|&slot| self.buffers.acquire(slot));
            self.writer.send(frame.slot.and_then(|slot| Some(self.buffers.buffer(slot).pixels()?.1.clone())));
            self.sent += 1;
        }
        if self.remaining == Some(0) && self.sent - self.encoded == self.backlog.len() as u64 {
            self.writer.finish();
        }
    }

    pub fn rendered(&mut self, completed: Serial) {
        self.backlog.iter_mut().for_each(|frame| _ = frame.rendering.take_if(|serial| *serial <= completed));
        self.send_finished();
    }

    /// For a lost device. What it had yet to draw is dropped; the writer holds on to what it has been sent.
    pub fn start_over(&mut self) {
        let lost = self.backlog.drain((self.sent - self.encoded) as usize..).count() as u64;
        self.backlog.iter_mut().for_each(|frame| frame.slot = None);
        self.dropped += lost;
        self.remaining = self.remaining.map(|remaining| remaining + lost);
        (self.buffers, self.newest) = (empty_buffers(), None);
    }

    pub fn dump(&self) -> Value {
        json!({"frames": self.sent, "dropped": self.dropped, "buffer_queue": self.buffers.states()})
    }
}

impl Flinger {
    /// On success the connection carries the recording, and no more requests.
    pub(super) fn begin_recording(
        &mut self,
        id: ConnectionId,
        display: Option<&str>,
        rate: u32,
        frames: Option<u64>,
    ) -> Result<(), String> {
        if rate == 0 || frames == Some(0) {
            return Err("rate and frames must be at least 1".into());
        }
        RECORDINGS.check(self.recordings.len() + 1)?;
        let display = self.find_display(display)?;
        let (size, millihertz, display) =
            (display.projection().upright, display.info.mode.millihertz, display.id());
        let fraction = if millihertz % 1000 == 0 { (millihertz / 1000, 1) } else { (millihertz, 1000) };
        let fraction = (u64::from(fraction.0), fraction.1 * u64::from(rate));
        let fps = fraction.0 as f64 / fraction.1 as f64;
        let report =
            RecordReport { width: size.width, height: size.height, fps, frame_bytes: y4m::frame_len(size) };
        let preamble = [control::encode(Ok(report)), y4m::header(size, fraction).into_bytes()].concat();
        let Some(stream) = self.control.detach(id) else { return Ok(()) };
        match Writer::start(stream, preamble, size) {
            Err(error) => tracing::warn!("cannot start a recording: {error}"),
            Ok(writer) => self.recordings.push(Recording {
                writer,
                display,
                size,
                vsyncs: Connection::new(rate, self.clock.now()),
                buffers: empty_buffers(),
                newest: None,
                backlog: VecDeque::new(),
                encoded: 0,
                sent: 0,
                remaining: frames,
                dropped: 0,
            }),
        }
        Ok(())
    }

    pub(super) fn serve_recordings(&mut self) {
        let now = self.clock.now();
        let display_of =
            |recording: &Recording| self.displays.iter().find(|display| display.id() == recording.display);
        let has_ended =
            |recording: &mut Recording| display_of(recording).is_none() || recording.writer.has_ended();
        for Recording { writer, sent, dropped, .. } in self.recordings.extract_if(.., has_ended) {
            tracing::info!("a recording has ended after {sent} frames, with {dropped} dropped");
            self.workers.dispose(writer);
        }
        for recording in &mut self.recordings {
            let Some(display) = display_of(recording) else { continue };
            if recording.vsyncs.take_due(&display.scheduler, now).is_some() && recording.remaining != Some(0)
            {
                recording.reclaim_buffers();
                let frame =
                    recording.take_frame(&self.scene, recording.render_area(display), &mut self.renderer);
                recording.dropped += u64::from(frame.is_none());
                recording.remaining =
                    recording.remaining.map(|remaining| remaining - u64::from(frame.is_some()));
                recording.backlog.extend(frame);
                recording.send_finished();
            }
        }
    }

    pub(super) fn next_recording_wake(&self) -> Option<Nanos> {
        let wake = |recording: &Recording| {
            Some(recording.vsyncs.next_wake(&self.display(Some(recording.display))?.scheduler))
        };
        self.recordings.iter().filter_map(wake).min()
    }
}
