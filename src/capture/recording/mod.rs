//! `ctl record`: a display composed at each vsync into a buffer queue that a thread drains.
//!
//! At a vsync the scene is what has just reached the glass, and the next latch is furthest off.

mod writer;
mod y4m;

use std::collections::VecDeque;

use serde_json::{Value, json};
use writer::Writer;

use super::{Context, picture::CapturedPicture};
use crate::{
    backend::DisplayId,
    buffer::{BufferQueue, SlotId},
    compose::Serial,
    control::{self, ConnectionId, RecordReport},
    geometry::{Size, Transform},
    limits::RECORDINGS,
    output::Output,
    plan::{Projection, RenderArea},
    process::Spawner,
    timing::{Connection, Nanos},
};

const BUFFERS: usize = 3;
/// Repeats take no buffer, so this bounds how far a slow reader falls behind.
const MAX_BACKLOG: usize = 6;

pub struct Recordings {
    all: Vec<Recording>,
    /// Ending a writer waits for its thread, so a worker does it.
    closer: Spawner<()>,
}

struct RecordedFrame {
    /// `None` repeats the one before.
    slot: Option<SlotId>,
    /// The submission that it still waits for.
    rendering: Option<Serial>,
}

struct Recording {
    writer: Writer,
    display: DisplayId,
    size: Size,
    vsyncs: Connection,
    buffers: BufferQueue<CapturedPicture>,
    /// What the newest frame shows: the scene's version and the composer's retries, and through what.
    newest: Option<(u64, u64, RenderArea)>,
    /// Those that the writer has yet to encode, oldest first. It has been sent `sent - encoded` of them.
    backlog: VecDeque<RecordedFrame>,
    encoded: u64,
    sent: u64,
    remaining: Option<u64>,
    dropped: u64,
}

impl Recordings {
    pub fn new(closer: Spawner<()>) -> Self {
        Self { all: Vec::new(), closer }
    }

    pub fn is_active(&self) -> bool {
        !self.all.is_empty()
    }

    /// Records every `rate`th refresh. On success the connection carries the recording, and no more requests.
    pub fn begin(
        &mut self,
        id: ConnectionId,
        output: &Output,
        rate: u32,
        frames: Option<u64>,
        control: &mut control::Server,
        now: Nanos,
    ) -> Result<(), String> {
        if rate == 0 || frames == Some(0) {
            return Err("rate and frames must be at least 1".into());
        }
        RECORDINGS.check(self.all.len() + 1)?;
        let size = output.projection().upright;
        let millihertz = u64::from(output.info.mode.millihertz);
        let (refreshes, seconds) =
            if millihertz % 1000 == 0 { (millihertz / 1000, 1) } else { (millihertz, 1000) };
        let fraction = (refreshes, seconds * u64::from(rate));
        let fps = fraction.0 as f64 / fraction.1 as f64;
        let report =
            RecordReport { width: size.width, height: size.height, fps, frame_bytes: y4m::frame_len(size) };
        let preamble = [control::encode(Ok(report)), y4m::header(size, fraction).into_bytes()].concat();
        let Some(stream) = control.detach(id) else { return Ok(()) };
        match Writer::start(stream, preamble, size) {
            Err(error) => tracing::warn!("cannot start a recording: {error}"),
            Ok(writer) => self.all.push(Recording {
                writer,
                display: output.id(),
                size,
                vsyncs: Connection::new(rate, now),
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

    /// Takes the frames that are due, and ends the recordings that are over. Returns when the next is due.
    pub fn serve(&mut self, context: &mut Context) -> Option<Nanos> {
        let outputs = context.outputs;
        let has_ended = |recording: &mut Recording| {
            outputs.get(recording.display).is_none() || recording.writer.has_ended()
        };
        for Recording { writer, sent, dropped, .. } in self.all.extract_if(.., has_ended) {
            tracing::info!("a recording has ended after {sent} frames, with {dropped} dropped");
            self.closer.run(move || drop(writer));
        }
        let serve = |recording: &mut Recording| {
            let output = outputs.get(recording.display)?;
            if recording.vsyncs.take_due(&output.scheduler, context.now).is_some()
                && recording.remaining != Some(0)
            {
                recording.record(output, context);
            }
            Some(recording.vsyncs.next_wake(&output.scheduler))
        };
        self.all.iter_mut().filter_map(serve).min()
    }

    pub fn rendered(&mut self, completed: Serial) {
        for recording in &mut self.all {
            for frame in &mut recording.backlog {
                frame.rendering.take_if(|serial| *serial <= completed);
            }
            recording.send_finished();
        }
    }

    pub fn device_lost(&mut self) {
        self.all.iter_mut().for_each(Recording::start_over);
    }

    pub fn dump(&self) -> Value {
        let dump = |recording: &Recording| json!({"frames": recording.sent, "dropped": recording.dropped, "buffer_queue": recording.buffers.states()});
        self.all.iter().map(dump).collect()
    }
}

fn empty_buffers() -> BufferQueue<CapturedPicture> {
    BufferQueue::new(std::iter::repeat_with(CapturedPicture::default).take(BUFFERS))
}

impl Recording {
    fn record(&mut self, output: &Output, context: &mut Context) {
        self.reclaim_buffers();
        match self.take_frame(self.render_area(output), context) {
            Some(frame) => {
                self.remaining = self.remaining.map(|remaining| remaining - 1);
                self.backlog.push_back(frame);
            }
            None => self.dropped += 1,
        }
        self.send_finished();
    }

    /// Upright, and fitted to the size that the display had at the start.
    fn render_area(&self, output: &Output) -> RenderArea {
        let own = output.projection();
        let projection = if own.upright == self.size {
            Projection { transform: Transform::Normal, ..own }
        } else {
            Projection::fitted(own.source, self.size, Transform::Normal)
        };
        RenderArea { projection, ..output.render_area() }
    }

    fn reclaim_buffers(&mut self) {
        while self.encoded < self.writer.encoded() {
            self.encoded += 1;
            if let Some(slot) = self.backlog.pop_front().and_then(|frame| frame.slot) {
                self.buffers.release(slot);
            }
        }
    }

    /// `None` if the frame has to be dropped.
    fn take_frame(&mut self, area: RenderArea, context: &mut Context) -> Option<RecordedFrame> {
        let version = (context.scene.version(), context.composer.retries(), area);
        if self.backlog.len() >= MAX_BACKLOG {
            return None;
        } else if self.newest == Some(version) {
            return Some(RecordedFrame { slot: None, rendering: None });
        }
        let slot = self.buffers.dequeue()?;
        let Ok(composed) = self.buffers.buffer_mut(slot).compose(context.scene, &area, context.composer)
        else {
            self.buffers.cancel(slot);
            return None;
        };
        self.buffers.queue(slot);
        self.newest = Some(version);
        Some(RecordedFrame { slot: Some(slot), rendering: composed.map(|(serial, _)| serial) })
    }

    fn send_finished(&mut self) {
        let unsent = self.backlog.iter().skip((self.sent - self.encoded) as usize);
        for frame in unsent.take_while(|frame| frame.rendering.is_none()) {
            if let Some(slot) = frame.slot {
                self.buffers.acquire(slot);
            }
            self.writer.send(frame.slot.and_then(|slot| self.buffers.buffer(slot).pixels().cloned()));
            self.sent += 1;
        }
        if self.remaining == Some(0) && self.sent - self.encoded == self.backlog.len() as u64 {
            self.writer.finish();
        }
    }

    /// What a lost device had yet to draw is dropped. The writer holds on to what it has been sent.
    fn start_over(&mut self) {
        let lost = self.backlog.drain((self.sent - self.encoded) as usize..).count() as u64;
        for frame in &mut self.backlog {
            frame.slot = None;
        }
        self.dropped += lost;
        self.remaining = self.remaining.map(|remaining| remaining + lost);
        self.buffers = empty_buffers();
        self.newest = None;
    }
}
