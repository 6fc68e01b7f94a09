//! `ext_image_copy_capture_manager_v1`.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use smithay::reexports::{
    wayland_protocols::ext::image_copy_capture::v1::server::{
        ext_image_copy_capture_cursor_session_v1::{
            self as cursor_session, ExtImageCopyCaptureCursorSessionV1 as CursorSession,
        },
        ext_image_copy_capture_frame_v1::{self as frame, ExtImageCopyCaptureFrameV1, FailureReason},
        ext_image_copy_capture_manager_v1::{
            self as manager, ExtImageCopyCaptureManagerV1 as Manager, Options,
        },
        ext_image_copy_capture_session_v1::{self as session, ExtImageCopyCaptureSessionV1},
    },
    wayland_server::{
        Client, DataInit, Dispatch, DisplayHandle, Resource, WEnum,
        backend::ClientId,
        protocol::{wl_buffer::WlBuffer, wl_shm::Format},
    },
};

use super::{
    capture::{CaptureSource, CaptureStream, FrameResource, MAX_RECTS, PendingCopy, capacity},
    capture_source::display_of,
};
use crate::{
    geometry::{Rect, Region, Size},
    wayland::{
        State,
        connection::client::is_privileged,
        global::{lock, simple_global},
    },
};

simple_global!(Manager, if is_privileged);

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, Manager, _>(1, ());
}

/// The sessions that have not stopped, each with the size that it was last told.
#[derive(Default)]
pub(super) struct Sessions(Vec<(ExtImageCopyCaptureSessionV1, Size)>);

#[derive(Default)]
struct Session {
    /// `None` once the session has stopped.
    stream: Mutex<Option<Arc<CaptureStream>>>,
    has_frame: AtomicBool,
}

struct FrameData {
    session: Arc<Session>,
    /// The attached buffer and its damage. `None` once the frame has been captured.
    target: Mutex<Option<(Option<WlBuffer>, Vec<Rect>)>>,
}

fn constrain(session: &ExtImageCopyCaptureSessionV1, size: Size) {
    session.shm_format(Format::Xrgb8888);
    session.buffer_size(size.width as u32, size.height as u32);
    session.done();
}

impl State {
    /// Tells sessions of a display's new size, or that it has gone.
    pub(super) fn update_capture_sessions(&mut self) {
        let outputs = &self.outputs;
        let protocols = &mut self.output_protocols;
        let size_of = |stream: &CaptureStream| {
            let output = outputs.iter().find(|output| output.info.name == stream.source.display);
            output.map(|output| output.info.pixels)
        };
        protocols.sessions.0.retain_mut(|(session, sent)| {
            let Some(data) = session.data::<Arc<Session>>() else { return false };
            let mut stream = lock(&data.stream);
            match stream.as_deref().and_then(size_of) {
                Some(size) if std::mem::replace(sent, size) != size => constrain(session, size),
                Some(_) => {}
                None => {
                    *stream = None;
                    session.stopped();
                }
            }
            stream.is_some()
        });
        protocols.captures.fail(FailureReason::Stopped, |copy| size_of(&copy.stream).is_none());
        protocols.captures.fail(FailureReason::BufferConstraints, |copy| {
            matches!(copy.frame, FrameResource::Ext(_)) && capacity(&copy.buffer) != size_of(&copy.stream)
        });
    }

    fn capture(
        &mut self,
        frame: &ExtImageCopyCaptureFrameV1,
        session: &Session,
        buffer: WlBuffer,
        stale: &[Rect],
    ) {
        let stream = lock(&session.stream).clone();
        let Some((size, stream)) =
            stream.and_then(|stream| Some((self.output_named(&stream.source.display)?.info.pixels, stream)))
        else {
            return frame.failed(FailureReason::Stopped);
        };
        if capacity(&buffer) != Some(size) {
            return frame.failed(FailureReason::BufferConstraints);
        }
        let frame = FrameResource::Ext(frame.clone());
        let stale = Some(stale.iter().copied().collect());
        let copy = PendingCopy { stream, frame, buffer, region: None, waits_for_damage: true, stale };
        self.output_protocols.captures.pending.push(copy);
    }
}

impl Dispatch<Manager, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        manager: &Manager,
        request: manager::Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        match request {
            manager::Request::CreateSession { session, source, options } => {
                let data = Arc::<Session>::default();
                let session = init.init(session, data.clone());
                let WEnum::Value(options) = options else {
                    return manager
                        .post_error(manager::Error::InvalidOption, "the only option is paint_cursors");
                };
                let output = display_of(&source).and_then(|name| state.output_named(name));
                let Some(info) = output.map(|output| output.info.clone()) else {
                    return session.stopped();
                };
                let source =
                    CaptureSource { display: info.name, cursor: options.contains(Options::PaintCursors) };
                *lock(&data.stream) = Some(state.output_protocols.captures.open(source));
                constrain(&session, info.pixels);
                state.output_protocols.sessions.0.push((session, info.pixels));
            }
            manager::Request::CreatePointerCursorSession { session, .. } => {
                init.init(session, AtomicBool::new(false));
            }
            _ => {}
        }
    }
}

/// The cursor is not offered by itself: it never enters, and the session for its image stops at once.
impl Dispatch<CursorSession, AtomicBool> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        cursor: &CursorSession,
        request: cursor_session::Request,
        asked: &AtomicBool,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let cursor_session::Request::GetCaptureSession { session } = request {
            init.init(session, Arc::<Session>::default()).stopped();
            if asked.swap(true, Ordering::Relaxed) {
                cursor
                    .post_error(cursor_session::Error::DuplicateSession, "it has a capture session already");
            }
        }
    }
}

impl Dispatch<ExtImageCopyCaptureSessionV1, Arc<Session>> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        resource: &ExtImageCopyCaptureSessionV1,
        request: session::Request,
        session: &Arc<Session>,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let session::Request::CreateFrame { frame } = request {
            init.init(
                frame,
                FrameData { session: session.clone(), target: Mutex::new(Some(Default::default())) },
            );
            if session.has_frame.swap(true, Ordering::Relaxed) {
                resource.post_error(session::Error::DuplicateFrame, "destroy the last frame first");
            }
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, resource: &ExtImageCopyCaptureSessionV1, _: &Arc<Session>) {
        state.output_protocols.sessions.0.retain(|(other, _)| other != resource);
    }
}

impl Dispatch<ExtImageCopyCaptureFrameV1, FrameData> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        resource: &ExtImageCopyCaptureFrameV1,
        request: frame::Request,
        data: &FrameData,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        use frame::{Error, Request};
        let mut target = lock(&data.target);
        match (request, &mut *target) {
            (Request::Destroy, _) => {}
            (_, None) => resource.post_error(Error::AlreadyCaptured, "the frame has been captured already"),
            (Request::AttachBuffer { buffer }, Some((attached, _))) => *attached = Some(buffer),
            (
                Request::DamageBuffer { x: x @ 0.., y: y @ 0.., width: w @ 1.., height: h @ 1.. },
                Some((_, stale)),
            ) => {
                stale.push(Rect::new(x, y, w, h));
                if stale.len() > 2 * MAX_RECTS {
                    *stale = Region::covering(stale, MAX_RECTS).rects().collect();
                }
            }
            (Request::DamageBuffer { .. }, _) => {
                resource.post_error(Error::InvalidBufferDamage, "damage cannot be empty, or start before 0,0")
            }
            (Request::Capture, Some((Some(buffer), stale))) => {
                state.capture(resource, &data.session, buffer.clone(), stale);
                *target = None;
            }
            (Request::Capture, _) => resource.post_error(Error::NoBuffer, "attach a buffer first"),
            _ => {}
        }
    }

    fn destroyed(_: &mut Self, _: ClientId, _: &ExtImageCopyCaptureFrameV1, data: &FrameData) {
        data.session.has_frame.store(false, Ordering::Relaxed);
    }
}
