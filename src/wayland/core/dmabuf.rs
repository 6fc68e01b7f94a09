//! `zwp_linux_dmabuf_v1` and `wp_linux_drm_syncobj_v1`: buffers from GPUs, and their fences.

use std::{
    io,
    os::fd::OwnedFd,
    rc::{Rc, Weak},
    sync::Arc,
};

use rustc_hash::FxHashMap;
use smithay::{
    backend::{
        allocator::{self, Buffer as _, Format},
        drm::DrmDeviceFd,
    },
    reexports::{
        wayland_protocols::wp::linux_dmabuf::zv1::server::{
            zwp_linux_buffer_params_v1::{self as params, ZwpLinuxBufferParamsV1 as Params},
            zwp_linux_dmabuf_feedback_v1::ZwpLinuxDmabufFeedbackV1,
            zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1,
        },
        wayland_server::{
            Client, DataInit, Dispatch, DisplayHandle, Resource, backend::ClientId, delegate_dispatch,
            delegate_global_dispatch, protocol::wl_buffer::WlBuffer,
        },
    },
    wayland::{
        buffer::BufferHandler,
        compositor::SurfaceData,
        dmabuf::{
            DmabufData, DmabufFeedbackBuilder, DmabufFeedbackData, DmabufGlobal, DmabufGlobalData,
            DmabufHandler, DmabufParamsData, DmabufState, ImportNotifier,
        },
        drm_syncobj::{
            DrmSyncPoint, DrmSyncobjCachedState, DrmSyncobjHandler, DrmSyncobjState, supports_syncobj_eventfd,
        },
    },
};

use super::fence::{self, Fences};
use crate::{
    buffer::{Buffer, Dmabuf, DmabufPlane, PixelFormat, Storage},
    geometry::Size,
    limits::BUFFER_PIXELS,
    scene::Fence,
    wayland::{
        Server, State,
        connection::{
            client::ClientState,
            quota::{ClientQuota, QuotaKind, Reservation},
        },
    },
};

const MAX_PLANES: usize = 4;

delegate_global_dispatch!(State: [ZwpLinuxDmabufV1: DmabufGlobalData] => DmabufState);
delegate_dispatch!(State: [ZwpLinuxDmabufV1: DmabufData] => DmabufState);
delegate_dispatch!(State: [WlBuffer: allocator::dmabuf::Dmabuf] => DmabufState);
delegate_dispatch!(State: [ZwpLinuxDmabufFeedbackV1: DmabufFeedbackData] => DmabufState);
smithay::delegate_drm_syncobj!(State);

type Import = Box<dyn Fn(&Arc<Dmabuf>) -> Result<(), String>>;

/// The dma-bufs that the renderer can import.
pub struct DmabufSupport {
    pub formats: Vec<(PixelFormat, u64)>,
    pub import: Import,
    /// The device that clients should allocate on. Without it there is no dma-buf feedback.
    pub device: Option<u64>,
    /// Open render nodes; the first that can do explicit sync is used for it.
    pub render_nodes: Vec<OwnedFd>,
}

pub(in crate::wayland) struct Dmabufs {
    protocol: DmabufState,
    syncobj: Option<DrmSyncobjState>,
    import: Option<Import>,
    /// The planes that have been added to each `zwp_linux_buffer_params_v1`. Smithay takes them only in
    /// order.
    planes: FxHashMap<Params, Vec<(params::Request, Reservation)>>,
    buffers: FxHashMap<WlBuffer, ImportedBuffer>,
    pub fences: Fences,
}

struct ImportedBuffer {
    dmabuf: Arc<Dmabuf>,
    in_use: Weak<InUse>,
    descriptors: Rc<Reservation>,
}

/// Shared by every use of one buffer, which is released when the last ends.
struct InUse(WlBuffer);

impl Drop for InUse {
    fn drop(&mut self) {
        self.0.release();
    }
}

struct ReleasePoint(DrmSyncPoint);

impl Drop for ReleasePoint {
    fn drop(&mut self) {
        if let Err(error) = self.0.signal() {
            tracing::warn!("cannot signal a client's release point: {error}");
        }
    }
}

impl Dmabufs {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            protocol: DmabufState::new(),
            syncobj: None,
            import: None,
            planes: FxHashMap::default(),
            buffers: FxHashMap::default(),
            fences: Fences::new()?,
        })
    }

    /// Returns the buffer, if it is a dma-buf, and the fence that must signal before it is read.
    pub fn acquire(
        &mut self,
        wl: &WlBuffer,
        surface: &SurfaceData,
        quota: &Arc<ClientQuota>,
    ) -> Option<(Buffer, Option<Rc<dyn Fence>>)> {
        let ImportedBuffer { dmabuf, in_use, descriptors } = self.buffers.get_mut(wl)?;
        let shared = in_use.upgrade().unwrap_or_else(|| Rc::new(InUse(wl.clone())));
        *in_use = Rc::downgrade(&shared);
        let points = std::mem::take(surface.cached_state.get::<DrmSyncobjCachedState>().current());
        let waits = match points.acquire_point {
            Some(point) => point.eventfd().and_then(|fd| fd.try_clone()).map(|fd| vec![fd]),
            None => fence::implicit(dmabuf),
        };
        let fence = waits.and_then(|fds| self.fences.watch(fds, quota)).unwrap_or_else(|error| {
            tracing::warn!("showing a buffer without waiting for its fence: {error}");
            None
        });
        let storage = Storage::Dmabuf {
            dmabuf: dmabuf.clone(),
            _claim: Rc::new((shared, descriptors.clone(), points.release_point.map(ReleasePoint))),
        };
        Some((Buffer::new(dmabuf.size, dmabuf.format, storage), fence))
    }

    fn import_buffer(&self, described: &allocator::dmabuf::Dmabuf) -> Result<Arc<Dmabuf>, String> {
        let Format { code, modifier } = described.format();
        let format = PixelFormat::ALL
            .into_iter()
            .find(|format| format.fourcc() == code as u32)
            .ok_or("its format is unknown")?;
        if described.y_inverted() {
            return Err("it is upside down; use a buffer transform".into());
        }
        let layouts = described.handles().zip(described.offsets().zip(described.strides()));
        let planes = layouts
            .map(|(fd, (offset, stride))| Ok(DmabufPlane { fd: fd.try_clone_to_owned()?, offset, stride }));
        let planes = planes.collect::<io::Result<_>>().map_err(|error| error.to_string())?;
        let size = Size::new(described.size().w, described.size().h);
        BUFFER_PIXELS.check(size.area())?;
        let dmabuf = Arc::new(Dmabuf { size, format, modifier: modifier.into(), planes });
        if let Some(import) = &self.import {
            import(&dmabuf)?;
        }
        Ok(dmabuf)
    }
}

impl Server {
    /// Advertises each protocol only as far as the device can serve it.
    pub fn advertise_dmabuf(&mut self, support: DmabufSupport) -> io::Result<()> {
        let State { handle, dmabufs, .. } = &mut self.state;
        let named = |&(format, modifier): &(PixelFormat, u64)| {
            Some(Format { code: format.fourcc().try_into().ok()?, modifier: modifier.into() })
        };
        let formats = support.formats.iter().filter_map(named);
        match support.device {
            _ if support.formats.is_empty() => return Ok(()),
            Some(device) => {
                let feedback = DmabufFeedbackBuilder::new(device, formats).build()?;
                dmabufs.protocol.create_global_with_default_feedback::<State>(handle, &feedback)
            }
            None => dmabufs.protocol.create_global::<State>(handle, formats),
        };
        dmabufs.import = Some(support.import);
        let node = support
            .render_nodes
            .into_iter()
            .map(|fd| DrmDeviceFd::new(fd.into()))
            .find(supports_syncobj_eventfd);
        dmabufs.syncobj = node.map(|node| DrmSyncobjState::new::<State>(handle, node));
        Ok(())
    }

    /// Readable when an acquire fence has signalled, until [`Self::acknowledge_fences`].
    pub fn fence_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.state.dmabufs.fences.fd()
    }

    pub fn acknowledge_fences(&self) {
        self.state.dmabufs.fences.acknowledge();
    }
}

impl Dispatch<Params, DmabufParamsData> for State {
    fn request(
        state: &mut Self,
        client: &Client,
        resource: &Params,
        request: params::Request,
        data: &DmabufParamsData,
        handle: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        let index = |request: &params::Request| match request {
            params::Request::Add { plane_idx, .. } => Some(*plane_idx as usize),
            _ => None,
        };
        let mut planes = state.dmabufs.planes.remove(resource).unwrap_or_default();
        let is_valid =
            |new: usize| new < MAX_PLANES && planes.iter().all(|(plane, _)| index(plane) != Some(new));
        if index(&request).is_some_and(is_valid) {
            planes.push((request, ClientState::of(client).quota.reserve(QuotaKind::Descriptors, 1)));
            state.dmabufs.planes.insert(resource.clone(), planes);
            return;
        }
        let mut planes: Vec<_> = planes.into_iter().map(|(plane, _)| plane).collect();
        planes.sort_by_key(index);
        if let params::Request::Create { format, .. } | params::Request::CreateImmed { format, .. } = request
        {
            if planes.iter().enumerate().any(|(position, plane)| index(plane) != Some(position)) {
                return resource.post_error(params::Error::Incomplete, "a plane is missing");
            }
            // Smithay would panic while formatting its own error, for a format without a name.
            if PixelFormat::ALL.iter().all(|known| known.fourcc() != format) {
                return resource
                    .post_error(params::Error::InvalidFormat, format!("format {format:#x} is not offered"));
            }
        }
        for request in planes.into_iter().chain([request]) {
            <DmabufState as Dispatch<_, _, Self>>::request(
                state, client, resource, request, data, handle, init,
            );
        }
    }

    fn destroyed(state: &mut Self, _: ClientId, resource: &Params, _: &DmabufParamsData) {
        state.dmabufs.planes.remove(resource);
    }
}

impl DmabufHandler for State {
    fn dmabuf_state(&mut self) -> &mut DmabufState {
        &mut self.dmabufs.protocol
    }

    fn dmabuf_imported(
        &mut self,
        _: &DmabufGlobal,
        described: allocator::dmabuf::Dmabuf,
        notifier: ImportNotifier,
    ) {
        // Smithay goes on after it has refused a size.
        let Some(client) = notifier.client().filter(|client| !ClientState::of(client).is_disconnected())
        else {
            return notifier.failed();
        };
        let client = ClientState::of(&client);
        match self.dmabufs.import_buffer(&described) {
            Ok(dmabuf) => {
                // Smithay keeps a descriptor for each plane too.
                let descriptors =
                    client.quota.reserve(QuotaKind::Descriptors, 2 * dmabuf.planes.len()).into();
                let imported = ImportedBuffer { dmabuf, in_use: Weak::new(), descriptors };
                if let Ok(wl) = notifier.successful::<Self>() {
                    self.dmabufs.buffers.insert(wl, imported);
                }
            }
            Err(reason) => {
                client.warn_once(format_args!("refused a client's dma-buf: {reason}"));
                notifier.failed();
            }
        }
    }
}

impl BufferHandler for State {
    fn buffer_destroyed(&mut self, buffer: &WlBuffer) {
        self.dmabufs.buffers.remove(buffer);
    }
}

impl DrmSyncobjHandler for State {
    fn drm_syncobj_state(&mut self) -> Option<&mut DrmSyncobjState> {
        self.dmabufs.syncobj.as_mut()
    }
}
