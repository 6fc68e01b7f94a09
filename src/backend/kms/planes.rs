//! Putting layers on planes, as far as test commits allow.

use std::{
    rc::Rc,
    sync::{Arc, Weak},
};

use drm::{Device as _, DriverCapability, control::PlaneType};

use super::{
    Node,
    crtc::{Crtc, PRIMARY, PlaneGeometry, PlaneState, video_color_properties},
    dumb::{Content, DumbPool},
    framebuffer::{Framebuffer, Layout},
    node::is_transient,
};
use crate::{
    buffer::{Dmabuf, Memory, PixelFormat, Storage},
    geometry::{Rect, Size},
    plan::{PlaneCandidate, PlaneRole},
};

const MAX_TEST_RESULTS: usize = 32;

struct Import {
    of: Weak<Dmabuf>,
    format: PixelFormat,
    /// `None` if the card refused it.
    framebuffer: Option<Rc<Framebuffer>>,
}

pub(super) struct Assignment {
    /// From front to back.
    pub placed: Vec<PlaneState>,
    cursors: DumbPool,
    imports: Vec<Import>,
    /// What the kernel said of recent arrangements, so that a steady one is not tested every frame.
    test_results: Vec<(Vec<(PlaneGeometry, Layout)>, bool)>,
}

/// What a candidate is tried against.
pub(super) struct PlaneTest<'a> {
    pub crtc: &'a Crtc,
    /// The primary plane's dumb buffers.
    pub pool: &'a mut DumbPool,
    /// Stands for the composed frame.
    pub composed: Rc<Framebuffer>,
}

impl Assignment {
    pub fn new(node: &Rc<Node>) -> Self {
        let side = |which| node.get_driver_capability(which).map_or(64, |side| side as i32);
        let size = Size::new(side(DriverCapability::CursorWidth), side(DriverCapability::CursorHeight));
        let cursors = DumbPool::new(node, size, PixelFormat::Argb8888);
        Self { placed: Vec::new(), cursors, imports: Vec::new(), test_results: Vec::new() }
    }

    /// Starts afresh, because what the kernel said before may no longer hold.
    pub fn reset(&mut self) {
        self.placed.clear();
        self.test_results.clear();
        self.imports.clear();
    }

    /// An import would keep the memory of a buffer that its client has destroyed.
    pub fn drop_dead_imports(&mut self) {
        self.imports.retain(|import| import.of.strong_count() > 0);
    }

    pub fn offer(&mut self, test: PlaneTest, candidate: &PlaneCandidate) -> bool {
        let placed = match &candidate.buffer.storage {
            Storage::Memory(memory) => self.copy(test, candidate, &**memory),
            Storage::Dmabuf { dmabuf, .. } => self.scan_out(&test, candidate, dmabuf),
        };
        let Some(placed) = placed else { return false };
        self.placed.push(placed);
        true
    }

    /// Shared memory goes straight to a dumb buffer, if it is the cursor or the whole picture.
    fn copy(
        &mut self,
        test: PlaneTest,
        candidate: &PlaneCandidate,
        memory: &dyn Memory,
    ) -> Option<PlaneState> {
        let crtc = test.crtc;
        let size = candidate.buffer.size;
        if candidate.source != size.rect().into() || candidate.destination.size() != size {
            return None;
        }
        let front = crtc.pipe.planes.len() - 1;
        let (place, sample) = match (candidate.role, candidate.buffer.format) {
            // Premultiplied colour over black is that colour, whatever its alpha.
            (PlaneRole::Primary, PixelFormat::Argb8888 | PixelFormat::Xrgb8888) => {
                (crtc.whole_display(), test.pool.sample().ok()?)
            }
            (PlaneRole::Cursor, PixelFormat::Argb8888)
                if self.placed.is_empty()
                    && crtc.pipe.planes[front].is(PlaneType::Cursor)
                    && size.rect().intersect(self.cursors.size.rect()) == size.rect() =>
            {
                let destination = Rect::at(candidate.destination.origin(), self.cursors.size);
                (PlaneGeometry::unscaled(front, destination), self.cursors.sample().ok()?)
            }
            _ => return None,
        };
        if !self.passes_test_commit(&test, PlaneState::for_test(place, sample)) {
            return None;
        }
        drop(test.composed);
        let pool = if place.plane == PRIMARY { test.pool } else { &mut self.cursors };
        let content = content_of(candidate);
        let history = candidate.damage;
        let framebuffer = if memory.is_released() {
            pool.holding(content)?
        } else {
            pool.fill(content, history, memory.stride(), |offset, row| memory.read(offset, row)).ok()?
        };
        Some(crtc.place(place, framebuffer, content, history))
    }

    fn scan_out(
        &mut self,
        test: &PlaneTest,
        candidate: &PlaneCandidate,
        dmabuf: &Arc<Dmabuf>,
    ) -> Option<PlaneState> {
        let crtc = test.crtc;
        let planes = &test.crtc.pipe.planes;
        let (format, indices) = if candidate.role == PlaneRole::Primary {
            (without_alpha(dmabuf.format), PRIMARY..PRIMARY + 1)
        } else {
            (dmabuf.format, PRIMARY + 1..self.placed.last().map_or(planes.len(), |last| last.place.plane))
        };
        for index in indices.rev() {
            let plane = &planes[index];
            let converts = || {
                video_color_properties(dmabuf.size)
                    .iter()
                    .all(|(name, choice)| plane.properties.choice(name, choice).is_some())
            };
            if plane.is(PlaneType::Cursor)
                || !plane.formats.contains(&(format.fourcc(), dmabuf.modifier))
                || (format == PixelFormat::Nv12 && !converts())
            {
                continue;
            }
            let place =
                PlaneGeometry { plane: index, source: candidate.source, destination: candidate.destination };
            let framebuffer = self.import(&crtc.node, dmabuf, format)?;
            if self.passes_test_commit(test, PlaneState::for_test(place, framebuffer.clone())) {
                let mut placed = crtc.place(place, framebuffer, content_of(candidate), candidate.damage);
                placed.claim = Some(candidate.buffer.storage.clone());
                return Some(placed);
            }
        }
        None
    }

    fn import(
        &mut self,
        node: &Rc<Node>,
        dmabuf: &Arc<Dmabuf>,
        format: PixelFormat,
    ) -> Option<Rc<Framebuffer>> {
        let of = Arc::downgrade(dmabuf);
        if let Some(known) =
            self.imports.iter().find(|import| import.of.ptr_eq(&of) && import.format == format)
        {
            return known.framebuffer.clone();
        }
        let framebuffer = Framebuffer::import(node, dmabuf, format)
            .inspect_err(|error| tracing::debug!("the card cannot import a client's buffer: {error}"))
            .ok();
        self.imports.push(Import { of, format, framebuffer: framebuffer.clone() });
        framebuffer
    }

    #[profiling::function]
    fn passes_test_commit(&mut self, test: &PlaneTest, new: PlaneState) -> bool {
        let beneath = (new.place.plane != PRIMARY)
            .then(|| PlaneState::for_test(test.crtc.whole_display(), test.composed.clone()));
        let planes: Vec<_> = self.placed.iter().cloned().chain([new]).chain(beneath).collect();
        let shape: Vec<_> = planes.iter().map(|placed| (placed.place, placed.framebuffer.layout)).collect();
        if let Some((_, result)) = self.test_results.iter().find(|(known, _)| *known == shape) {
            return *result;
        }
        let result = match test.crtc.test(&planes) {
            Err(error) if is_transient(&error) => return false,
            other => other.is_ok(),
        };
        self.test_results.truncate(MAX_TEST_RESULTS - 1);
        self.test_results.insert(0, (shape, result));
        result
    }
}

fn content_of(candidate: &PlaneCandidate) -> Content {
    Content { layer: Some(candidate.layer), size: candidate.buffer.size, version: candidate.damage.version() }
}

/// Few primary planes take alpha, and there is only black behind them.
fn without_alpha(format: PixelFormat) -> PixelFormat {
    match format {
        PixelFormat::Argb8888 => PixelFormat::Xrgb8888,
        PixelFormat::Abgr8888 => PixelFormat::Xbgr8888,
        PixelFormat::Argb2101010 => PixelFormat::Xrgb2101010,
        PixelFormat::Abgr2101010 => PixelFormat::Xbgr2101010,
        other => other,
    }
}
