//! X11 programs, through Xwayland.
//!
//! Talking to an X server means waiting for its replies, and Xwayland in turn waits for the compositor.
//! So the window manager has a thread of its own, and the two exchange messages. It is written on x11rb:
//! Smithay's runs on the caller's loop, and cannot start Xwayland on sockets that are already listening.

mod windows;

use std::{collections::BTreeMap, os::fd::OwnedFd};

use anyhow::Context;

use rustix::event::epoll::EventFlags;

use smithay::{
    reexports::wayland_server::Client,
    wayland::selection::{SelectionTarget, data_device, primary_selection},
};

use super::{Server, State, poller::PollToken};
use crate::xwayland::{
    channel::{self, Channel, Command, WmEvent},
    display_number::DisplayNumber,
    process,
    selections::slot,
};

#[derive(Default)]
pub(super) struct X11 {
    offered: Option<(DisplayNumber, Channel<Command, WmEvent>)>,
    xwayland: Option<Client>,
    windows: BTreeMap<u32, windows::Window>,
    /// What the window manager was last told.
    stacking: Vec<u32>,
    focus: Option<u32>,
    /// Whether it has passed the focus on. Until then, keys would go astray.
    focus_is_set: bool,
    /// For each selection, whether an X11 program has it.
    owns: [bool; 2],
}

impl X11 {
    pub fn is_moving_focus(&self) -> bool {
        self.focus.is_some() && !self.focus_is_set
    }

    fn command(&self, command: Command) {
        if let Some((_, channel)) = &self.offered {
            channel.send(command);
        }
    }
}

impl Server {
    /// Listens on a free X11 display, and returns its `DISPLAY`. Xwayland starts when a client connects,
    /// with the priority and the processors that the calling thread has now.
    pub fn offer_x11(&mut self) -> anyhow::Result<String> {
        let (program, display) = (process::find()?, DisplayNumber::reserve()?);
        let (ours, channel) = channel::pair()?;
        let listeners =
            display.listeners.iter().map(|listener| listener.try_clone()).collect::<Result<_, _>>()?;
        let (number, thread) = (display.number, std::thread::Builder::new().name("x11".into()));
        let xwayland = process::Launcher { program, number, listeners, channel };
        thread.spawn(|| xwayland.serve()).context("cannot start the X11 window manager")?;
        self.state.poller.watch(ours.fd(), PollToken::X11, EventFlags::IN)?;
        self.state.x11.offered = Some((display, ours));
        Ok(format!(":{number}"))
    }

    pub(super) fn dispatch_x11(&mut self) {
        let Some(events) = self.state.x11.offered.as_ref().and_then(|(_, channel)| channel.receive()) else {
            tracing::error!("the X11 window manager has stopped");
            self.state
                .x11
                .offered
                .take()
                .into_iter()
                .for_each(|(_, channel)| self.state.poller.unwatch(channel.fd()));
            return self.state.forget_xwayland();
        };
        for event in events {
            let state = &mut self.state;
            match event {
                WmEvent::Started(stream) => self.state.x11.xwayland = self.admit(stream, false),
                WmEvent::Ended => state.forget_xwayland(),
                WmEvent::Mapped(id, properties) => state.add_x11(id, properties),
                WmEvent::PropertiesChanged(id, properties) => state.describe_x11(id, properties),
                WmEvent::SurfaceId(id, surface) => state.expect_x11_surface(id, surface),
                WmEvent::Unmapped(id) => state.remove_x11(id),
                WmEvent::Focused(id) => state.x11.focus_is_set = id == state.x11.focus,
                WmEvent::Request(id, request) => state.grant_x11(id, request),
                WmEvent::ConfigureRequest(id, wanted) => state.reshape_x11(id, wanted),
                WmEvent::MoveResize(id, edges) => state.drag_x11(id, edges),
                WmEvent::SelectionOffered(selection, types) => state.offer_from_x11(selection, types),
                WmEvent::SelectionRequested(selection, kind, pipe) => {
                    state.paste_to_x11(selection, kind, pipe)
                }
            }
        }
    }
}

impl State {
    fn forget_xwayland(&mut self) {
        self.x11.xwayland = None;
        while let Some(&id) = self.x11.windows.keys().next() {
            self.remove_x11(id);
        }
        self.offer_from_x11(SelectionTarget::Clipboard, None);
        self.offer_from_x11(SelectionTarget::Primary, None);
    }

    /// A Wayland program has set or cleared a selection.
    pub(super) fn offer_to_x11(&mut self, selection: SelectionTarget, types: Option<Vec<String>>) {
        self.x11.owns[slot(selection)] = false;
        self.x11.command(Command::SetSelection(selection, types));
    }

    /// A Wayland program pastes what an X11 program offers.
    pub(super) fn read_from_x11(&mut self, selection: SelectionTarget, kind: String, pipe: OwnedFd) {
        self.x11.command(Command::ReadSelection(selection, kind, pipe));
    }

    fn offer_from_x11(&mut self, selection: SelectionTarget, types: Option<Vec<String>>) {
        let owned = std::mem::replace(&mut self.x11.owns[slot(selection)], types.is_some());
        let (handle, seat) = (&self.handle, &self.seat);
        match (selection, types) {
            (_, None) if !owned => {}
            (SelectionTarget::Clipboard, None) => data_device::clear_data_device_selection(handle, seat),
            (SelectionTarget::Clipboard, Some(types)) => {
                data_device::set_data_device_selection(handle, seat, types, ())
            }
            (SelectionTarget::Primary, None) => primary_selection::clear_primary_selection(handle, seat),
            (SelectionTarget::Primary, Some(types)) => {
                primary_selection::set_primary_selection(handle, seat, types, ())
            }
        }
    }

    /// If the owner has gone meanwhile, the pipe closes and the X11 program pastes nothing.
    fn paste_to_x11(&self, selection: SelectionTarget, kind: String, pipe: OwnedFd) {
        match selection {
            SelectionTarget::Clipboard => {
                drop(data_device::request_data_device_client_selection(&self.seat, kind, pipe))
            }
            SelectionTarget::Primary => {
                drop(primary_selection::request_primary_client_selection(&self.seat, kind, pipe))
            }
        }
    }
}
