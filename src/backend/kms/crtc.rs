//! Atomic commits on one pipe.

use std::{
    io,
    os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
    rc::Rc,
};

use drm::control::{self, AtomicCommitFlags as Flags};

use super::{
    Node,
    connector::mode_of,
    dumb::Content,
    framebuffer::Framebuffer,
    pipe::{Pipe, Plane},
    properties::{AtomicRequest, Blob},
};
use crate::{
    buffer::{PixelFormat, Storage},
    compose::vulkan::STANDARD_DEFINITION_LINES,
    geometry::{Rect, RectF, Region, Size},
    scene::DamageHistory,
};

pub(super) const PRIMARY: usize = 0;

/// Where a framebuffer is shown.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct PlaneGeometry {
    /// An index into the pipe's planes.
    pub plane: usize,
    pub source: RectF,
    pub destination: Rect,
}

impl PlaneGeometry {
    pub fn unscaled(plane: usize, destination: Rect) -> Self {
        Self { plane, source: destination.size().rect().into(), destination }
    }
}

/// What one plane shows.
#[derive(Clone)]
pub(super) struct PlaneState {
    pub place: PlaneGeometry,
    pub framebuffer: Rc<Framebuffer>,
    content: Option<Content>,
    /// How it differs from what the plane shows now, if that is known.
    damage: Option<Region>,
    /// Keeps the client's buffer from being released while the plane shows it.
    pub claim: Option<Storage>,
}

impl PlaneState {
    pub fn for_test(place: PlaneGeometry, framebuffer: Rc<Framebuffer>) -> Self {
        Self { place, framebuffer, content: None, damage: None, claim: None }
    }
}

pub(super) struct Crtc {
    pub node: Rc<Node>,
    pub pipe: Pipe,
    pub timing: control::Mode,
    /// Whether our mode is set. If not, the next commit does a modeset and undoes whatever another master may have set.
    pub is_set: bool,
    pub shown: Vec<PlaneState>,
}

impl Crtc {
    pub fn size(&self) -> Size {
        mode_of(&self.timing).size
    }

    pub fn whole_display(&self) -> PlaneGeometry {
        PlaneGeometry::unscaled(PRIMARY, self.size().rect())
    }

    pub fn place(
        &self,
        place: PlaneGeometry,
        framebuffer: Rc<Framebuffer>,
        content: Content,
        history: &DamageHistory,
    ) -> PlaneState {
        let before = self.shown.iter().find(|shown| shown.place == place).and_then(|shown| shown.content);
        let damage = before.and_then(|before| before.changes_to(content, history));
        PlaneState { place, framebuffer, content: Some(content), damage, claim: None }
    }

    pub fn test(&self, planes: &[PlaneState]) -> io::Result<()> {
        self.request(planes)?.commit(&self.node, self.flags() | Flags::TEST_ONLY)
    }

    /// Starts a flip, which waits for `rendered`. Returns the fence that signals when it has happened,
    /// if there is a descriptor left for one.
    #[profiling::function]
    pub fn commit(&self, planes: &[PlaneState], rendered: Option<BorrowedFd>) -> io::Result<Option<OwnedFd>> {
        let flags = self.flags() | Flags::NONBLOCK | Flags::PAGE_FLIP_EVENT;
        let mut out_fence = -1_i32;
        let mut request = self.flip(planes, rendered)?;
        request.set(&self.pipe.crtc_properties, "OUT_FENCE_PTR", &raw mut out_fence as u64);
        match request.commit(&self.node, flags) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                self.flip(planes, rendered)?.commit(&self.node, flags).map(|()| None)
            }
            // SAFETY: the kernel has just made this descriptor for us.
            other => other.map(|()| (out_fence >= 0).then(|| unsafe { OwnedFd::from_raw_fd(out_fence) })),
        }
    }

    fn flip(&self, planes: &[PlaneState], rendered: Option<BorrowedFd>) -> io::Result<AtomicRequest> {
        let mut request = self.request(planes)?;
        for placed in planes.iter().filter(|_| self.is_set) {
            let plane = &self.pipe.planes[placed.place.plane].properties;
            if let Some(damage) = placed.damage.as_ref().filter(|_| plane.value("FB_DAMAGE_CLIPS").is_some())
            {
                request.set_blob(plane, "FB_DAMAGE_CLIPS", Blob::of_bytes(&self.node, &mut clips(damage))?);
            }
        }
        if let Some(fence) = rendered {
            request.set(&self.pipe.planes[PRIMARY].properties, "IN_FENCE_FD", fence.as_raw_fd() as u64);
        }
        Ok(request)
    }

    fn flags(&self) -> Flags {
        if self.is_set { Flags::empty() } else { Flags::ALLOW_MODESET }
    }

    fn request(&self, planes: &[PlaneState]) -> io::Result<AtomicRequest> {
        let mut request = AtomicRequest::default();
        if !self.is_set {
            self.set_mode(&mut request)?;
        }
        for (index, plane) in self.pipe.planes.iter().enumerate() {
            let on_it = |placed: &&PlaneState| placed.place.plane == index;
            if let Some(placed) = planes.iter().find(on_it) {
                self.show(&mut request, plane, placed);
            } else if !self.is_set || self.shown.iter().any(|shown| on_it(&shown)) {
                request.clear(&plane.properties, &["FB_ID", "CRTC_ID"]);
            }
        }
        Ok(request)
    }

    fn set_mode(&self, request: &mut AtomicRequest) -> io::Result<()> {
        let connector = &self.pipe.connector_properties;
        let crtc = &self.pipe.crtc_properties;
        request.set(connector, "CRTC_ID", u32::from(self.pipe.crtc));
        request.choose(connector, "link-status", "Good");
        request.choose(connector, "Colorspace", "Default");
        request.clear(connector, &["HDR_OUTPUT_METADATA"]);
        request.set_blob(crtc, "MODE_ID", Blob::of_mode(&self.node, &self.timing)?);
        request.set(crtc, "ACTIVE", true);
        request.clear(crtc, &["VRR_ENABLED", "DEGAMMA_LUT", "CTM", "GAMMA_LUT"]);
        for Plane { properties, .. } in &self.pipe.planes {
            request.set(properties, "rotation", drm_ffi::DRM_MODE_ROTATE_0);
            request.set(properties, "alpha", u16::MAX);
            request.choose(properties, "pixel blend mode", "Pre-multiplied");
            // The planes were put in order by the values that they had then.
            if let Some(zpos) = properties.value("zpos") {
                request.set(properties, "zpos", zpos);
            }
        }
        Ok(())
    }

    fn show(&self, request: &mut AtomicRequest, Plane { properties, .. }: &Plane, placed: &PlaneState) {
        let PlaneGeometry { source, destination, .. } = placed.place;
        let fixed = |value: f64| (value * 65536.0).round() as i64;
        let (left, top) = (fixed(source.left), fixed(source.top));
        for (name, value) in [
            ("FB_ID", placed.framebuffer.id.into()),
            ("CRTC_ID", u32::from(self.pipe.crtc).into()),
            ("SRC_X", left),
            ("SRC_Y", top),
            ("SRC_W", fixed(source.right) - left),
            ("SRC_H", fixed(source.bottom) - top),
            ("CRTC_X", destination.left.into()),
            ("CRTC_Y", destination.top.into()),
            ("CRTC_W", destination.size().width.into()),
            ("CRTC_H", destination.size().height.into()),
        ] {
            request.set(properties, name, value as u64);
        }
        if placed.framebuffer.layout.format == PixelFormat::Nv12 {
            for (name, choice) in video_color_properties(placed.framebuffer.layout.size) {
                request.choose(properties, name, choice);
            }
        }
    }
}

/// The properties that make a plane read NV12 of this size as the renderer does.
pub(super) fn video_color_properties(size: Size) -> [(&'static str, &'static str); 2] {
    let encoding =
        if size.height <= STANDARD_DEFINITION_LINES { "ITU-R BT.601 YCbCr" } else { "ITU-R BT.709 YCbCr" };
    [("COLOR_ENCODING", encoding), ("COLOR_RANGE", "YCbCr limited range")]
}

/// An array of `drm_mode_rect`. Never empty, because no clips would mean that everything has changed.
fn clips(damage: &Region) -> Vec<u8> {
    let rects = damage.rects().chain(damage.is_empty().then(|| Rect::new(0, 0, 1, 1)));
    rects.flat_map(|rect| [rect.left, rect.top, rect.right, rect.bottom]).flat_map(i32::to_ne_bytes).collect()
}
