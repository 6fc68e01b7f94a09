//! The one DRM file descriptor that the driver holds: its connectors, and the thread that reads its events.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Write};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::path::Path;
use std::thread::JoinHandle;

use ash::vk::{self, Handle};
use drm::control::{Device as _, connector};
use rustix::event::{PollFd, PollFlags, poll};
use serde_json::json;

use crate::display::{Display, Mode, Vblank};
use crate::kms::Node;
use crate::state::{self, Guard, State};
use crate::{log, os};

pub struct Card {
    pub node: Node,
    /// The dispatch key of the instance that took it.
    pub instance: usize,
    pub origin: Origin,
    /// The events that the layer has asked for, by their user data, each with its display.
    pub expected: HashMap<u64, (Expected, usize)>,
    stop: PipeWriter,
    reader: JoinHandle<()>,
}

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    PrimaryNode,
    Acquired,
}

pub enum Expected {
    Flip,
    /// The user data is the fence's handle.
    Fence,
}

/// Opens the primary node as Mesa does, keeping it only if that made it master.
pub fn open_primary_node(state: &mut State, path: &Path, instance: usize) -> io::Result<()> {
    let file = File::options().read(true).write(true).open(path)?;
    if state.card.is_none() && Node(file.as_raw_fd()).is_master() {
        hold(state, Node(file.into_raw_fd()), instance, Origin::PrimaryNode)?;
    }
    Ok(())
}

pub fn hold(state: &mut State, node: Node, instance: usize, origin: Origin) -> io::Result<()> {
    let (stopped, stop) = io::pipe()?;
    let reader = os::spawn("layer-events", move || read_events(node, &stopped));
    state.card = Some(Card { node, instance, origin, expected: HashMap::new(), stop, reader });
    log::event("card_held", json!({ "fd": node.0, "origin": origin }));
    Ok(())
}

/// Lets the card go, losing every surface on it.
pub fn release(mut state: Guard, close: bool) {
    let Some(mut card) = state.card.take() else { return };
    for index in 0..state.displays.len() {
        if state.displays[index].connector.is_some() {
            state.break_swapchains(index, vk::Result::ERROR_SURFACE_LOST_KHR, "card released");
            state.displays[index].blank("card released");
            state.displays[index].crtc = None;
        }
    }
    state.swapchains.values_mut().for_each(|swapchain| swapchain.node = None);
    drop(state);

    // This fails only when the reader has already given up.
    card.stop.write_all(&[0]).ok();
    card.reader.join().expect("the event reader panicked");
    // SAFETY: the descriptor is the driver's to close, and nothing in the layer refers to it any more.
    if close && unsafe { libc::close(card.node.0) } != 0 {
        log::violation("the application closed the driver's DRM fd");
    }
    log::event("card_released", json!({ "fd": card.node.0, "closed": close }));
}

fn read_events(node: Node, stopped: &PipeReader) {
    loop {
        let mut watched = [PollFd::new(&node, PollFlags::IN), PollFd::new(stopped, PollFlags::IN)];
        if poll(&mut watched, None).is_err() || !watched[1].revents().is_empty() {
            return;
        }
        match node.read_events() {
            Ok(events) => events.into_iter().for_each(|(user_data, vblank)| deliver(user_data, vblank)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                log::violation("something else read an event from the driver's DRM fd");
            }
            Err(error) => return log::violation(&format!("the driver's DRM fd became unreadable: {error}")),
        }
    }
}

fn deliver(user_data: u64, vblank: Vblank) {
    let mut state = state::lock();
    let Some(card) = &mut state.card else { return };
    match card.expected.remove(&user_data) {
        Some((Expected::Flip, display)) => state.displays[display].flipped = Some(vblank),
        Some((Expected::Fence, display)) => state.signal_at(vk::Fence::from_raw(user_data), display, vblank),
        None => log::violation(&format!("a foreign event, user data {user_data:#x}, on the driver's DRM fd")),
    }
    state::notify();
}

/// Brings the displays up to date with the connectors of the held card.
pub fn probe_all(state: &mut State) {
    let Some(node) = state.card.as_ref().map(|card| card.node) else { return };
    state.displays.iter_mut().for_each(|display| display.connected = display.connector.is_none());
    for connector in node.resource_handles().map(|resources| resources.connectors).unwrap_or_default() {
        // A connector that has just gone stays disconnected.
        probe(state, node, connector).ok();
    }
}

/// Makes or updates the display of one connector.
pub fn probe(state: &mut State, node: Node, connector: connector::Handle) -> io::Result<vk::DisplayKHR> {
    let info = node.get_connector(connector, true)?;
    let known = state.displays.iter().position(|display| display.connector == Some(connector));
    let index = known.unwrap_or_else(|| {
        state.displays.push(Display::new(&info.to_string(), Vec::new(), Some(connector)));
        state.displays.len() - 1
    });
    let display = &mut state.displays[index];
    display.connected = info.state() != connector::State::Disconnected;
    display.size_mm = info.size();
    for &mode in info.modes() {
        if !display.modes.iter().any(|known| known.kernel == Some(mode)) {
            display.modes.push(Mode::from_kernel(mode));
        }
    }
    for mode in &mut display.modes {
        mode.offered = mode.kernel.is_some_and(|mode| info.modes().contains(&mode));
    }
    Ok(display.handle)
}
