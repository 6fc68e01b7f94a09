//! Wraps a back end, adding the seat's input devices and its comings and goings.

use std::{
    os::fd::{AsFd, BorrowedFd},
    rc::Rc,
};

use anyhow::Context;

use super::seat::Seat;
use crate::{
    backend::{Backend, Epoll, Event, Opened, kms::Node, udev_is_running},
    input::libinput::Devices,
    timing::Nanos,
};

const INNER: u64 = 0;
const SEAT: u64 = 1;
const INPUT: u64 = 2;

pub(super) struct Seated {
    inner: Box<dyn Backend>,
    /// The master of the lease that `inner` presents on, if it does.
    _card: Option<Node>,
    input: Devices,
    epoll: Epoll,
    events: Vec<Event>,
    seat: Rc<Seat>,
}

impl Seated {
    pub fn around((device, inner): Opened, seat: Rc<Seat>, card: Option<Node>) -> anyhow::Result<Opened> {
        let opener = seat.clone();
        let input = Devices::new(&seat.name(), move |path| Ok(Box::new(opener.open_device(path)?)))
            .context("cannot start libinput")?;
        if !udev_is_running() {
            tracing::warn!("udev is not running, so libinput will find no keyboard or pointer");
        }
        let epoll = Epoll::new()?;
        epoll.add(seat.fd()?, SEAT)?;
        epoll.add(&input, INPUT)?;
        inner.fd().map(|fd| epoll.add(fd, INNER)).transpose()?;
        let mut seated = Self { inner, _card: card, input, epoll, events: Vec::new(), seat };
        seated.read_input();
        Ok((device, Box::new(seated)))
    }

    fn read_input(&mut self) {
        self.input.dispatch(|event| self.events.push(Event::Input(event)));
    }

    fn follow_seat(&mut self, now: Nanos) {
        while let Some(active) = self.seat.take_change() {
            self.inner.set_active(active, now);
            self.input.set_active(active);
            self.read_input();
            if !active && let Err(error) = self.seat.acknowledge_disable() {
                tracing::warn!("cannot hand over the seat: {error}");
            }
        }
    }
}

impl Backend for Seated {
    fn name(&self) -> &'static str {
        self.inner.name()
    }

    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.epoll.as_fd())
    }

    fn dispatch(&mut self, now: Nanos) {
        for tag in self.epoll.ready() {
            match tag {
                INNER => self.inner.dispatch(now),
                INPUT => self.read_input(),
                _ => {
                    if let Err(error) = self.seat.dispatch(0) {
                        if let Ok(fd) = self.seat.fd() {
                            self.epoll.remove(fd);
                        }
                        self.events.push(Event::Ended(format!("the seat service has gone: {error}")));
                    }
                }
            }
        }
    }

    fn next_wake(&self) -> Option<Nanos> {
        if self.events.is_empty() && !self.seat.has_changes() { self.inner.next_wake() } else { Some(0) }
    }

    fn poll(&mut self, now: Nanos, events: &mut Vec<Event>) {
        self.follow_seat(now);
        self.inner.poll(now, events);
        events.append(&mut self.events);
    }

    fn switch_terminal(&mut self, number: i32) {
        if let Err(error) = self.seat.switch_terminal(number) {
            tracing::warn!("cannot switch to terminal {number}: {error}");
        }
    }

    forward_displays_to_inner!();
}
