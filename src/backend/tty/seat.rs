//! A tty's seat: libseat for the terminal and the devices, and libinput to read those.

use std::{
    os::fd::{AsFd, BorrowedFd},
    rc::Rc,
};

use anyhow::Context;

use super::libseat::Session;
use crate::{
    backend::{Epoll, Event, Seat, kms::Node, udev_is_running},
    input::libinput::Devices,
};

const SESSION: u64 = 0;
const INPUT: u64 = 1;

pub(super) struct TtySeat {
    /// The master of the lease that the back end presents on, if it does.
    _card: Option<Node>,
    input: Devices,
    epoll: Epoll,
    events: Vec<Event>,
    session: Rc<Session>,
}

impl TtySeat {
    pub fn new(session: Rc<Session>, card: Option<Node>) -> anyhow::Result<Self> {
        let opener = session.clone();
        let input = Devices::new(&session.seat_name(), move |path| Ok(Box::new(opener.open_device(path)?)))
            .context("cannot start libinput")?;
        if !udev_is_running() {
            tracing::warn!("udev is not running, so libinput will find no keyboard or pointer");
        }
        let epoll = Epoll::new()?;
        epoll.add(session.fd()?, SESSION)?;
        epoll.add(&input, INPUT)?;
        let mut seat = Self { _card: card, input, epoll, events: Vec::new(), session };
        seat.read_input();
        Ok(seat)
    }

    fn read_input(&mut self) {
        self.input.dispatch(|event| self.events.push(Event::Input(event)));
    }

    fn read_session(&mut self) {
        let Err(error) = self.session.dispatch(0) else { return };
        // A socket that has hung up would be readable for ever.
        if let Ok(fd) = self.session.fd() {
            self.epoll.remove(fd);
        }
        self.events.push(Event::Ended(format!("the seat service has gone: {error}")));
    }
}

impl Seat for TtySeat {
    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.epoll.as_fd())
    }

    fn dispatch(&mut self) {
        for tag in self.epoll.ready() {
            match tag {
                INPUT => self.read_input(),
                _ => self.read_session(),
            }
        }
    }

    fn needs_poll(&self) -> bool {
        !self.events.is_empty() || self.session.has_changes()
    }

    fn poll(&mut self, set_drm_master: &mut dyn FnMut(bool)) {
        while let Some(active) = self.session.take_change() {
            set_drm_master(active);
            self.input.set_active(active);
            self.read_input();
            if !active && let Err(error) = self.session.acknowledge_disable() {
                tracing::warn!("cannot give the seat up to another terminal: {error}");
            }
        }
    }

    fn take_events(&mut self, events: &mut Vec<Event>) {
        events.append(&mut self.events);
    }

    fn switch_terminal(&mut self, number: i32) {
        if let Err(error) = self.session.switch_terminal(number) {
            tracing::warn!("cannot switch to terminal {number}: {error}");
        }
    }
}
