//! One display: its mode, its power and its buffers. `flip` takes its frames to the screen.

use std::{cmp::Reverse, io, rc::Rc, sync::Arc};

use anyhow::{Context, ensure};
use drm::control;

use super::{
    Connector, Node,
    connector::mode_of,
    crtc::{Crtc, PlaneState},
    dumb::DumbPool,
    flip::{Committed, PendingFrame},
    node::is_transient,
    pipe::Pipe,
    planes::{Assignment, PlaneTest},
    render_buffers::RenderBuffers,
    vblank::Vblank,
};
use crate::{
    backend::{Dequeued, DisplayId, DisplayInfo, Mode, ModeRequest, monotonic_now},
    buffer::PixelFormat,
    compose::vulkan::{Device, Serial},
    plan::PlaneCandidate,
    scene::DamageHistory,
    timing::Nanos,
};

pub(super) struct Output {
    pub id: DisplayId,
    pub connector: Connector,
    pub powered: bool,
    /// Its card is being reset, and any call on that could block.
    pub paused: bool,
    pub crtc: Crtc,
    pub vblank: Vblank,
    pub assignment: Assignment,
    /// Made at the first frame in each mode, when the card is sure to answer test commits.
    pub render_buffers: Option<RenderBuffers>,
    /// The primary plane's dumb buffers.
    pub pool: DumbPool,
    /// The damage of the composed frames.
    pub history: DamageHistory,
    pub pending: Option<PendingFrame>,
    pub committed: Option<Committed>,
    pub rendered: Serial,
    /// How many frames in a row the kernel has refused.
    pub refusals: u32,
    pub no_planes_until: Nanos,
    /// Its mode has been lowered, which is reported after the frame that was refused.
    pub lowered: bool,
    /// False once the kernel has refused one of Vulkan's images that had passed its test.
    pub may_share: bool,
    pub device: Arc<Device>,
}

impl Output {
    /// `mode` is an index into the connector's.
    pub fn new(
        id: DisplayId,
        (node, device): (&Rc<Node>, &Arc<Device>),
        (connector, mode): (Connector, usize),
        pipe: Pipe,
        now: Nanos,
    ) -> Self {
        let timing = connector.timings[mode];
        Self {
            vblank: Vblank::new(node, pipe.crtc, mode_of(&timing), now),
            assignment: Assignment::new(node),
            pool: DumbPool::new(node, mode_of(&timing).size, PixelFormat::Xrgb8888),
            crtc: Crtc { node: node.clone(), pipe, timing, is_set: false, shown: Vec::new() },
            id,
            connector,
            powered: true,
            paused: false,
            render_buffers: None,
            history: DamageHistory::default(),
            pending: None,
            committed: None,
            rendered: Serial::default(),
            refusals: 0,
            no_planes_until: 0,
            lowered: false,
            may_share: true,
            device: device.clone(),
        }
    }

    pub fn mode(&self) -> Mode {
        mode_of(&self.crtc.timing)
    }

    pub fn info(&self) -> DisplayInfo {
        let mut modes = Vec::new();
        for mode in self.connector.modes() {
            if !modes.contains(&mode) {
                modes.push(mode);
            }
        }
        DisplayInfo {
            id: self.id,
            name: self.connector.name.clone(),
            mode: self.mode(),
            modes,
            millimetres: self.connector.millimetres,
            vsync_source: self.vblank.source(),
            grid: None,
        }
    }

    pub fn set_mode(&mut self, request: ModeRequest, now: Nanos) -> anyhow::Result<()> {
        let timing = self.connector.timings[request.find_in(&self.connector.modes())?];
        if timing == self.crtc.timing {
            return Ok(());
        }
        ensure!(!self.paused, "its card is being reset; try again");
        self.change_timing(timing, now)
    }

    /// If the kernel says that it cannot drive the mode, as when a link has been trained slower, takes the
    /// largest that it can. Returns the old one then.
    pub fn lower_mode(&mut self, now: Nanos) -> Option<Mode> {
        let old = self.mode();
        let clock = self.crtc.timing.clock();
        let sample = PlaneState::for_test(self.crtc.whole_display(), self.pool.sample().ok()?);
        // While the mode is set, a test would not include it.
        self.crtc.test(&[sample]).err().filter(|error| !self.crtc.is_set && !is_transient(error))?;
        let mut slower: Vec<_> =
            self.connector.timings.iter().copied().filter(|timing| timing.clock() < clock).collect();
        slower.sort_by_key(|timing| Reverse((mode_of(timing).size.area(), timing.clock())));
        self.lowered = slower.into_iter().any(|timing| self.change_timing(timing, now).is_ok());
        self.lowered.then_some(old)
    }

    fn change_timing(&mut self, timing: control::Mode, now: Nanos) -> anyhow::Result<()> {
        let mut pool = DumbPool::new(&self.crtc.node, mode_of(&timing).size, PixelFormat::Xrgb8888);
        let sample = pool.sample().context("the card has no buffer of that size")?;
        let before = (self.crtc.timing, self.crtc.is_set);
        self.crtc.timing = timing;
        self.crtc.is_set = false;
        // Another terminal's master leaves us no way to ask; the first frame will tell.
        if let Err(error) = self.crtc.test(&[PlaneState::for_test(self.crtc.whole_display(), sample)])
            && error.kind() != io::ErrorKind::PermissionDenied
        {
            (self.crtc.timing, self.crtc.is_set) = before;
            return Err(error).context("the card cannot drive that mode");
        }
        self.interrupt(now);
        self.pool = pool;
        self.render_buffers = None;
        self.may_share = true;
        Ok(())
    }

    /// Drops the frame under way. The next one sets the mode, and trusts nothing that the kernel has said.
    pub fn interrupt(&mut self, now: Nanos) {
        self.drop_frame(now);
        self.crtc.is_set = false;
        self.assignment.reset();
        self.vblank.stop(self.mode(), now);
    }

    fn create_render_buffers(&self) -> anyhow::Result<RenderBuffers> {
        let name = &self.connector.name;
        let why = match self.may_share.then(|| RenderBuffers::shared(&self.device, &self.crtc)) {
            Some(Ok(render_buffers)) => {
                let fences = if render_buffers.fenced { ", with fences" } else { "" };
                tracing::info!("{name} scans out Vulkan's own images{fences}");
                return Ok(render_buffers);
            }
            other => other.and_then(Result::err),
        };
        let render_buffers = RenderBuffers::copied(&self.device, &self.crtc)?;
        if let Some(why) = why {
            tracing::info!("{name} is copied to through dumb buffers: {why:#}");
        }
        Ok(render_buffers)
    }

    fn render_buffers(&mut self) -> anyhow::Result<(&mut RenderBuffers, &mut DumbPool)> {
        let render_buffers = self.render_buffers.take().map_or_else(|| self.create_render_buffers(), Ok)?;
        Ok((self.render_buffers.insert(render_buffers), &mut self.pool))
    }

    pub fn dequeue(&mut self) -> anyhow::Result<Option<Dequeued>> {
        if self.paused {
            return Ok(None);
        }
        let (buffers, _) = self.render_buffers()?;
        Ok(Some(buffers.dequeue()?))
    }

    pub fn try_plane(&mut self, candidate: &PlaneCandidate) -> bool {
        if self.paused || monotonic_now() < self.no_planes_until {
            return false;
        }
        let Ok(Ok(composed)) =
            self.render_buffers().map(|(render_buffers, pool)| render_buffers.sample(pool))
        else {
            return false;
        };
        self.assignment.offer(PlaneTest { crtc: &self.crtc, pool: &mut self.pool, composed }, candidate)
    }

    pub fn buffer_states(&self) -> Vec<&'static str> {
        self.render_buffers.iter().flat_map(RenderBuffers::states).chain(self.pool.states()).collect()
    }
}
