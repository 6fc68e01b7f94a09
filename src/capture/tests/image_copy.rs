use wayland_client::{
    WEnum,
    protocol::wl_output::{Transform, WlOutput},
};
use wayland_protocols::ext::{
    image_capture_source::v1::client::ext_output_image_capture_source_manager_v1::ExtOutputImageCaptureSourceManagerV1,
    image_copy_capture::v1::client::{
        ext_image_copy_capture_frame_v1::{self as frame, ExtImageCopyCaptureFrameV1},
        ext_image_copy_capture_manager_v1::{ExtImageCopyCaptureManagerV1, Options},
        ext_image_copy_capture_session_v1::{self as session, ExtImageCopyCaptureSessionV1},
    },
};

use super::{
    CaptureBuffer, UNTOUCHED, change_at_random, nanoseconds, paint_patch, seeded, set, settle, show_pattern,
};
use crate::{
    flinger::tests::rig::{PERIOD, Rig, SIZE},
    support::{
        client::{Client, events, heard, log, peek, presented},
        picture::{BLUE, RED},
    },
};

const EVERYTHING: [i32; 4] = [0, 0, i32::MAX, i32::MAX];

pub(super) struct Session {
    pub client: Client,
    wl: ExtImageCopyCaptureSessionV1,
}

impl Session {
    pub fn new(rig: &Rig) -> Self {
        let mut client = rig.client();
        let sources: ExtOutputImageCaptureSourceManagerV1 = client.bind();
        let source = sources.create_source(&client.bind::<WlOutput>(), &client.handle, log());
        let manager: ExtImageCopyCaptureManagerV1 = client.bind();
        let wl = manager.create_session(&source, Options::empty(), &client.handle, log());
        source.destroy();
        client.roundtrip();
        Self { client, wl }
    }

    fn news(&self) -> Vec<String> {
        let describe = |event| match event {
            session::Event::BufferSize { width, height } => format!("{width}x{height}"),
            session::Event::ShmFormat { format: WEnum::Value(format) } => format!("{format:?}"),
            other => format!("{other:?}"),
        };
        events(&self.wl).into_iter().map(describe).collect()
    }

    fn frame(&self) -> ExtImageCopyCaptureFrameV1 {
        self.wl.create_frame(&self.client.handle, log())
    }

    pub fn capture(&mut self, target: &CaptureBuffer, stale: Option<[i32; 4]>) -> ExtImageCopyCaptureFrameV1 {
        let frame = self.frame();
        frame.attach_buffer(&target.buffer);
        stale.into_iter().for_each(|[x, y, width, height]| frame.damage_buffer(x, y, width, height));
        frame.capture();
        self.client.roundtrip();
        frame
    }

    /// Lets the frame finish, and destroys it. Returns its events, but for the time.
    pub fn finish(&mut self, rig: &Rig, frame: &ExtImageCopyCaptureFrameV1) -> Vec<String> {
        settle(rig, &mut self.client);
        let describe = |event: &frame::Event| match event {
            frame::Event::Damage { x, y, width, height } => Some(format!("{x},{y} {width}x{height}")),
            frame::Event::Transform { transform } => Some(format!("{:?}", transform.into_result().unwrap())),
            frame::Event::Failed { reason } => Some(format!("{:?}", reason.into_result().unwrap())),
            frame::Event::PresentationTime { .. } => None,
            other => Some(format!("{other:?}")),
        };
        frame.destroy();
        peek(frame, |events| events.iter().filter_map(describe).collect())
    }
}

#[test]
fn after_the_first_frame_only_the_damage_and_what_the_client_names_are_written() {
    let rig = Rig::new();
    let ((mut client, window), mut session) = (rig.window(RED), Session::new(&rig));
    assert_eq!(session.news(), ["Xrgb8888", "64x48", "Done"]);
    let [first, second] = [(); 2].map(|()| CaptureBuffer::new(&session.client, SIZE));
    let frame = session.capture(&first, Some(EVERYTHING));
    assert_eq!(session.finish(&rig, &frame), ["Normal", "0,0 64x48", "Ready"]);
    assert_eq!(first.picture(), rig.glass());

    let frame = session.capture(&second, Some([60, 40, 100, 100]));
    rig.advance(50 * PERIOD);
    assert!(rig.is_idle());
    let feedback = client.feedback(&window.surface);
    paint_patch(&mut client, &window, [5, 6, 7, 8], RED, BLUE);
    settle(&rig, &mut client);
    assert_eq!(session.finish(&rig, &frame), ["Normal", "5,6 7x8", "Ready"]);
    let picture = second.picture();
    assert_eq!(
        [BLUE, RED].map(|colour| picture.bounds_of(colour)),
        [Some([5, 6, 7, 8]), Some([60, 40, 4, 8])]
    );
    assert_eq!(picture.count(|colour| colour != UNTOUCHED), 7 * 8 + 4 * 8);
    let time = events(&frame).into_iter().find_map(|event| match event {
        frame::Event::PresentationTime { tv_sec_hi, tv_sec_lo, tv_nsec } => {
            Some(nanoseconds(tv_sec_hi, tv_sec_lo, tv_nsec))
        }
        _ => None,
    });
    assert_eq!(time, Some(presented(&feedback).time));
}

#[test]
fn a_session_goes_on_through_a_change_of_mode_and_of_transform() {
    let rig = Rig::new();
    let ((mut client, window), mut session) = (rig.window(RED), Session::new(&rig));
    let [old, new] = [SIZE, (40, 30)].map(|size| CaptureBuffer::new(&session.client, size));
    let frame = session.capture(&old, Some(EVERYTHING));
    session.finish(&rig, &frame);
    session.news();
    let waiting = session.capture(&old, None);
    set(&rig, "mode", "40x30");
    assert_eq!(session.finish(&rig, &waiting), ["BufferConstraints"]);
    assert_eq!(session.news(), ["Xrgb8888", "40x30", "Done"]);
    let stubborn = session.capture(&old, None);
    assert_eq!(session.finish(&rig, &stubborn), ["BufferConstraints"]);

    for (name, transform) in [("normal", Transform::Normal), ("flipped-90", Transform::Flipped90)] {
        set(&rig, "transform", name);
        show_pattern(&rig, &mut client, &window);
        let frame = session.capture(&new, None);
        assert_eq!(session.finish(&rig, &frame), [&format!("{transform:?}"), "0,0 40x30", "Ready"]);
        assert_eq!(new.picture(), rig.glass());
    }
}

#[test]
fn a_buffer_that_is_kept_up_by_damage_alone_matches_the_glass_whatever_happens_meanwhile() {
    let (rig, mut random) = (Rig::new(), seeded());
    let mut session = Session::new(&rig);
    let mut target = CaptureBuffer::new(&session.client, SIZE);
    let mut frame = session.capture(&target, None);
    for round in 0..40 {
        for step in 0..8 {
            if step < 5 {
                change_at_random(&rig, &mut random)
            } else {
                rig.settle()
            }
            session.client.roundtrip();
            if heard(&frame) {
                let pixels = rig.flinger().outputs.iter().as_slice()[0].info.mode.size;
                if target.size != (pixels.width, pixels.height) {
                    target = CaptureBuffer::new(&session.client, (pixels.width, pixels.height));
                }
                frame.destroy();
                frame = session.capture(&target, None);
            }
        }
        assert_eq!(target.picture().difference(&rig.glass(), 0), None, "in round {round}");
    }
}

#[test]
fn a_session_stops_for_good_when_its_display_goes() {
    let rig = Rig::new();
    let mut session = Session::new(&rig);
    let target = CaptureBuffer::new(&session.client, SIZE);
    let frame = session.capture(&target, None);
    session.news();
    rig.panels().unplug(0);
    assert_eq!(session.finish(&rig, &frame), ["Stopped"]);
    rig.panels().plug("A", 50);
    let frame = session.capture(&target, None);
    assert_eq!(session.finish(&rig, &frame), ["Stopped"]);
    assert_eq!(session.news(), ["Stopped"]);
}

#[test]
fn a_frame_outlives_its_session() {
    let rig = Rig::new();
    let (_window, mut session) = (rig.window(RED), Session::new(&rig));
    let target = CaptureBuffer::new(&session.client, SIZE);
    let frame = session.capture(&target, None);
    session.wl.destroy();
    session.finish(&rig, &frame);
    session.client.roundtrip();
    assert_eq!((target.picture().centre(), rig.pictures_held()), (RED, 0));
}

#[test]
fn each_misuse_has_its_protocol_error() {
    let rig = Rig::new();
    let error = |misuse: fn(&mut Session, &CaptureBuffer)| {
        let mut session = Session::new(&rig);
        let target = CaptureBuffer::new(&session.client, SIZE);
        misuse(&mut session, &target);
        session.client.error().code
    };
    assert_eq!(error(|session, _| session.frame().capture()), frame::Error::NoBuffer as u32);
    assert_eq!(
        error(|session, _| session.frame().damage_buffer(-1, 0, 5, 5)),
        frame::Error::InvalidBufferDamage as u32
    );
    assert_eq!(
        error(|session, target| session.capture(target, None).attach_buffer(&target.buffer)),
        frame::Error::AlreadyCaptured as u32
    );
    assert_eq!(
        error(|session, _| drop([session.frame(), session.frame()])),
        session::Error::DuplicateFrame as u32
    );
}
