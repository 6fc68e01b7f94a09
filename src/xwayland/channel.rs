//! What the compositor and the window manager's thread say to each other.

use std::{
    io::{self, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::net::UnixStream,
    },
    sync::mpsc::{self, TryRecvError},
};

use smithay::wayland::selection::SelectionTarget;

use crate::{
    geometry::{Rect, Size},
    shell::{Limits, Names, Sides, Wish},
};

/// What an X11 window says of itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub names: Names,
    pub pid: Option<i32>,
    pub parent: Option<u32>,
    pub rect: Rect,
    pub limits: Limits,
    /// It is override-redirect: it places itself, as menus and tooltips do.
    pub unmanaged: bool,
    /// Its type is not that of a main window: it is a dialog, a splash screen, a menu or the like.
    pub auxiliary: bool,
    /// The user has asked for its position.
    pub positioned: bool,
    pub maximized: bool,
    pub fullscreen: bool,
}

/// From the window manager. Numbers are X11 windows.
pub enum Report {
    /// Xwayland has been started, with this as its Wayland connection.
    Started(UnixStream),
    Ended,
    Appeared(u32, Description),
    Changed(u32, Description),
    /// The window is shown in the `wl_surface` with this protocol id.
    Surface(u32, u32),
    Gone(u32),
    /// [`Order::Focus`] has been carried out.
    Focused(Option<u32>),
    Wishes(u32, Wish),
    /// It asks for some of x, y, width and height, and must be answered.
    Reshapes(u32, [Option<i32>; 4]),
    Drags(u32, Option<Sides<bool>>),
    /// An X11 program has a selection of these types, or has given it up.
    Offers(SelectionTarget, Option<Vec<String>>),
    Pastes(SelectionTarget, String, OwnedFd),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Setup {
    pub rect: Rect,
    pub maximized: bool,
    pub fullscreen: bool,
    pub hidden: bool,
    pub focused: bool,
}

/// From the compositor.
pub enum Order {
    /// The first also maps the window.
    Configure(u32, Setup),
    Focus(Option<u32>),
    /// From back to front.
    Restack(Vec<u32>),
    Close(u32),
    /// A Wayland program has a selection of these types, or has given it up.
    Offer(SelectionTarget, Option<Vec<String>>),
    Paste(SelectionTarget, String, OwnedFd),
}

/// X11 has 16 bits for a side, and no windows without one.
pub fn possible(size: Size) -> Size {
    Limits { least: Size::default(), most: Size::new(i16::MAX.into(), i16::MAX.into()) }.clamp(size)
}

/// One end of a channel that can be polled, and never blocks.
pub struct Link<Out, In> {
    sender: mpsc::Sender<Out>,
    receiver: mpsc::Receiver<In>,
    // Last, so that whoever its closing wakes finds the channel closed too.
    bell: UnixStream,
}

pub fn pair() -> io::Result<(Link<Order, Report>, Link<Report, Order>)> {
    let (orders, reports, bells) = (mpsc::channel(), mpsc::channel(), UnixStream::pair()?);
    bells.0.set_nonblocking(true)?;
    bells.1.set_nonblocking(true)?;
    Ok((
        Link { sender: orders.0, receiver: reports.1, bell: bells.0 },
        Link { sender: reports.0, receiver: orders.1, bell: bells.1 },
    ))
}

impl<Out, In> Link<Out, In> {
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }

    pub fn send(&self, message: Out) {
        // A bell that is full is ringing already, and an end that has gone is noticed on receiving.
        let _ = self.sender.send(message);
        let _ = (&self.bell).write(&[0]);
    }

    /// `None` once the other end has gone.
    pub fn receive(&self) -> Option<Vec<In>> {
        while (&self.bell).read(&mut [0; 256]).is_ok_and(|count| count > 0) {}
        let mut messages = Vec::new();
        loop {
            match self.receiver.try_recv() {
                Ok(message) => messages.push(message),
                Err(TryRecvError::Empty) => return Some(messages),
                Err(TryRecvError::Disconnected) => return None,
            }
        }
    }
}
