//! What can be tried of dma-bufs without a device that makes them.

use std::{io::PipeWriter, os::fd::AsFd};

use wayland_protocols::wp::linux_dmabuf::zv1::client::{
    zwp_linux_buffer_params_v1::{Error, Flags},
    zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
};

use crate::{
    buffer::{Dmabuf, PixelFormat},
    flinger::tests::rig::{PERIOD, Rig},
    support::{
        client::{attach, log},
        picture::{BLUE, GREEN, RED},
    },
    wayland::DmabufSupport,
};

impl Rig {
    /// A dma-buf is polled for its fence, so a pipe that is never written to is one that is never ready.
    pub fn with_pipes_for_dmabufs() -> Self {
        let import = |dmabuf: &std::sync::Arc<Dmabuf>| {
            let is_pipe = |fd| rustix::pipe::fcntl_getpipe_size(fd).is_ok();
            dmabuf.planes.iter().all(|plane| is_pipe(&plane.fd)).then_some(()).ok_or("it is no pipe".into())
        };
        let formats = vec![(PixelFormat::Xrgb8888, 0)];
        let support =
            DmabufSupport { formats, import: Box::new(import), device: Some(0), render_nodes: Vec::new() };
        Self::prepared(|flinger| flinger.wayland.advertise_dmabuf(support).unwrap())
    }
}

fn has_readers(pipe: &PipeWriter) -> bool {
    !crate::readiness::has_hung_up(pipe)
}

#[test]
fn a_fence_that_never_signals_holds_up_only_its_own_surface_and_goes_with_its_client() {
    let rig = Rig::with_pipes_for_dmabufs();
    let ((mut stuck, held), (mut bystander, window)) = (rig.window(GREEN), rig.window(RED));
    let (reader, writer) = std::io::pipe().unwrap();
    let params = stuck.bind::<ZwpLinuxDmabufV1>().create_params(&stuck.handle, log());
    params.add(reader.as_fd(), 0, 0, 256, 0, 0);
    let format = PixelFormat::Xrgb8888.fourcc();
    let buffer = params.create_immed(64, 48, format, Flags::empty(), &stuck.handle, log());
    drop(reader);
    for colour in [BLUE, RED, BLUE] {
        attach(&held.surface, &buffer);
        stuck.commit(&held.surface);
        bystander.fill(&window, colour);
        assert_eq!(rig.next_frames(), [colour]);
    }
    rig.advance(10 * PERIOD);
    assert!(rig.is_idle() && has_readers(&writer));
    assert_eq!(rig.report("dump")["transactions_held"], 3);

    drop((stuck, held, params, buffer));
    rig.settle();
    assert!(!has_readers(&writer));
    assert_eq!(rig.report("dump")["transactions_held"], 0);
}

#[test]
fn a_format_without_a_name_or_an_empty_size_is_refused() {
    let (rig, (reader, _writer)) = (Rig::with_pipes_for_dmabufs(), std::io::pipe().unwrap());
    for (width, format, error) in
        [(8, 1 << 31, Error::InvalidFormat), (0, PixelFormat::Xrgb8888.fourcc(), Error::InvalidDimensions)]
    {
        let mut client = rig.client();
        let params = client.bind::<ZwpLinuxDmabufV1>().create_params(&client.handle, log());
        params.add(reader.as_fd(), 0, 0, 256, 0, 0);
        params.create(width, 8, format, Flags::empty());
        assert_eq!(client.error().code, error as u32);
    }
}
