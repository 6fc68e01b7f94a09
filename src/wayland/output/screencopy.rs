//! `zwlr_screencopy_manager_v1`.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use smithay::reexports::{
    wayland_protocols_wlr::screencopy::v1::server::{
        zwlr_screencopy_frame_v1::{self, Error, ZwlrScreencopyFrameV1},
        zwlr_screencopy_manager_v1::{self, ZwlrScreencopyManagerV1},
    },
    wayland_server::{
        Client, DataInit, Dispatch, DisplayHandle, GlobalDispatch, New, Resource,
        protocol::{wl_output::WlOutput, wl_shm::Format},
    },
};

use super::capture::{CaptureSource, CaptureStream, FrameResource, PendingCopy, capacity};
use crate::{
    geometry::{Rect, Size},
    limits::TOOLS,
    wayland::{
        State,
        connection::client::{ClientState, is_privileged},
        global::lock,
    },
};

/// The recorders that bind an older version than this crash when a frame is of another size than their first.
const FOLLOWS_RESIZES_SINCE: u32 = 3;

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, ZwlrScreencopyManagerV1, ()>(3, ());
}

/// A manager's user data. Damage is tracked separately for each manager.
#[derive(Default)]
struct Manager(Mutex<Vec<Arc<Recording>>>);

struct Recording {
    stream: Arc<CaptureStream>,
    last: Mutex<Option<LastCopy>>,
}

#[derive(Clone, Copy)]
struct LastCopy {
    region: Option<Rect>,
    size: Size,
    /// The client cannot take another size, so the picture is scaled to this one.
    fixed: bool,
}

/// The buffer parameters that a frame has sent to its client. A frame that failed at once has none.
struct FrameParameters {
    recording: Arc<Recording>,
    region: Option<Rect>,
    size: Size,
    used: AtomicBool,
}

impl Recording {
    fn last_copy_of(&self, region: Option<Rect>) -> Option<LastCopy> {
        lock(&self.last).filter(|last| last.region == region)
    }
}

impl GlobalDispatch<ZwlrScreencopyManagerV1, ()> for State {
    fn bind(
        _: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<ZwlrScreencopyManagerV1>,
        _: &(),
        init: &mut DataInit<Self>,
    ) {
        init.init(new, Manager::default());
    }

    fn can_view(client: Client, _: &()) -> bool {
        is_privileged(&client)
    }
}

impl Dispatch<ZwlrScreencopyManagerV1, Manager> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        _: &ZwlrScreencopyManagerV1,
        request: zwlr_screencopy_manager_v1::Request,
        manager: &Manager,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        use zwlr_screencopy_manager_v1::Request::{CaptureOutput, CaptureOutputRegion};
        let (frame, cursor, output, region) = match request {
            CaptureOutput { frame, overlay_cursor, output } => (frame, overlay_cursor, output, None),
            CaptureOutputRegion { frame, overlay_cursor, output, x, y, width, height } => {
                (frame, overlay_cursor, output, Some(Rect::new(x, y, width, height)))
            }
            _ => return,
        };
        let parameters = manager.parameters(state, &output, cursor != 0, region);
        let size = parameters
            .as_ref()
            .map(|parameters| (parameters.size.width as u32, parameters.size.height as u32));
        let frame = init.init(frame, parameters);
        let Some((width, height)) = size else { return frame.failed() };
        frame.buffer(Format::Xrgb8888, width, height, width * 4);
        if frame.version() >= zwlr_screencopy_frame_v1::EVT_BUFFER_DONE_SINCE {
            frame.buffer_done();
        }
    }
}

impl Manager {
    fn parameters(
        &self,
        state: &mut State,
        output: &WlOutput,
        cursor: bool,
        region: Option<Rect>,
    ) -> Option<FrameParameters> {
        let info = state.output_info(output)?;
        let size = Some(info.pixels_of(region)).filter(|area| !area.is_empty())?.size();
        let source = CaptureSource { display: info.name.clone(), cursor };
        let mut recordings = lock(&self.0);
        let known = recordings.iter().find(|recording| recording.stream.source == source).cloned();
        let recording = known.unwrap_or_else(|| {
            let stream = state.output_protocols.captures.open(source);
            recordings.push_mut(Arc::new(Recording { stream, last: Mutex::default() })).clone()
        });
        let size = recording.last_copy_of(region).filter(|last| last.fixed).map_or(size, |last| last.size);
        Some(FrameParameters { recording, region, size, used: AtomicBool::new(false) })
    }
}

impl Dispatch<ZwlrScreencopyFrameV1, Option<FrameParameters>> for State {
    fn request(
        state: &mut Self,
        client: &Client,
        frame: &ZwlrScreencopyFrameV1,
        request: zwlr_screencopy_frame_v1::Request,
        parameters: &Option<FrameParameters>,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        let (buffer, waits_for_damage) = match request {
            zwlr_screencopy_frame_v1::Request::Copy { buffer } => (buffer, false),
            zwlr_screencopy_frame_v1::Request::CopyWithDamage { buffer } => (buffer, true),
            _ => return,
        };
        let Some(&FrameParameters { ref recording, region, size: offered, ref used }) = parameters.as_ref()
        else {
            return;
        };
        if used.swap(true, Ordering::Relaxed) {
            return frame.post_error(Error::AlreadyUsed, "a frame can be copied only once");
        }
        let last = recording.last_copy_of(region);
        let usable = |size: &Size| *size == offered || last.is_some_and(|last| last.size == *size);
        let Some(size) = capacity(&buffer).filter(usable) else {
            let Size { width, height } = offered;
            let message = format!("the buffer must be writable shared memory, {width}x{height} in XRGB8888");
            return frame.post_error(Error::InvalidBuffer, message);
        };
        let fixed =
            frame.version() < FOLLOWS_RESIZES_SINCE || size != offered || last.is_some_and(|last| last.fixed);
        *lock(&recording.last) = Some(LastCopy { region, size, fixed });
        let pending = state.output_protocols.captures.pending.iter();
        let under_way = pending.filter(|copy| copy.buffer.id().same_client_as(&frame.id())).count();
        if under_way >= TOOLS.count() {
            return ClientState::of(client).quota.disconnect(TOOLS);
        }
        if state.output_named(&recording.stream.source.display).is_none() {
            return frame.failed();
        }
        let stream = recording.stream.clone();
        let frame = FrameResource::Wlr(frame.clone());
        let copy = PendingCopy { stream, frame, buffer, region, waits_for_damage, stale: None };
        state.output_protocols.captures.pending.push(copy);
    }
}
