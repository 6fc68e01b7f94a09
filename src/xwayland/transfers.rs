//! A selection's data on its way between a pipe and an X11 property. Only a chunk is ever held here,
//! and neither side can make the other wait for anything but its own data.

use std::{
    fs::File,
    io::{self, ErrorKind, PipeReader, Read, Write},
    os::fd::OwnedFd,
};

use rustix::{
    event::{PollFd, PollFlags},
    io::ioctl_fionbio,
};
use smithay::reexports::x11rb::{
    CURRENT_TIME, NONE,
    protocol::{
        Event,
        xproto::{
            Atom, AtomEnum, ConnectionExt as _, EventMask, PropMode, Property, SELECTION_NOTIFY_EVENT,
            SelectionNotifyEvent, SelectionRequestEvent,
        },
    },
    wrapper::ConnectionExt as _,
};

use super::connection::{Connection, Result};
use crate::{limits::X11_TRANSFERS, readiness};

/// Larger selections go to X11 in increments (`INCR`).
const CHUNK: usize = 128 * 1024;

pub fn answer(connection: &Connection, request: &SelectionRequestEvent, granted: bool) -> Result {
    let &SelectionRequestEvent { time, requestor, selection, target, property, .. } = request;
    let property = if granted { property } else { NONE };
    let response_type = SELECTION_NOTIFY_EVENT;
    let event =
        SelectionNotifyEvent { response_type, sequence: 0, time, requestor, selection, target, property };
    connection.x.send_event(false, requestor, EventMask::NO_EVENT, event)?;
    Ok(())
}

/// A transfer from an X11 owner to a Wayland client.
struct IncomingTransfer {
    selection: Atom,
    window: u32,
    pipe: File,
    /// The data read from the property, which is deleted to ask for more once this has been written.
    data: Vec<u8>,
    /// Where the rest of the property starts, in words, if there is more.
    rest: Option<u32>,
    incremental: bool,
    complete: bool,
}

/// A transfer from a Wayland owner to an X11 program.
struct OutgoingTransfer {
    request: SelectionRequestEvent,
    /// `None` once all has been read.
    pipe: Option<PipeReader>,
    data: Vec<u8>,
    incremental: bool,
    /// The requestor has yet to take what is in the property.
    unread: bool,
}

#[derive(Default)]
pub struct Transfers {
    incoming: Vec<IncomingTransfer>,
    outgoing: Vec<OutgoingTransfer>,
}

impl Transfers {
    pub fn start_incoming(
        &mut self,
        connection: &Connection,
        selection: Atom,
        kind: Atom,
        pipe: OwnedFd,
    ) -> Result {
        if self.incoming.len() < X11_TRANSFERS.count() && ioctl_fionbio(&pipe, true).is_ok() {
            let window = connection.create_window()?;
            connection.x.convert_selection(
                window,
                selection,
                kind,
                connection.atoms._VKFLINGER_SELECTION,
                CURRENT_TIME,
            )?;
            self.incoming.push(IncomingTransfer {
                selection,
                window,
                pipe: pipe.into(),
                data: Vec::new(),
                rest: None,
                incremental: false,
                complete: false,
            });
        }
        Ok(())
    }

    /// Returns the pipe for the owner to fill.
    pub fn start_outgoing(&mut self, request: SelectionRequestEvent) -> io::Result<OwnedFd> {
        X11_TRANSFERS.check(self.outgoing.len() + 1).map_err(io::Error::other)?;
        let (reader, writer) = io::pipe()?;
        ioctl_fionbio(&reader, true)?;
        self.outgoing.retain(|earlier| !earlier.goes_to(request.requestor, request.property));
        self.outgoing.push(OutgoingTransfer {
            request,
            pipe: Some(reader),
            data: Vec::new(),
            incremental: false,
            unread: false,
        });
        Ok(writer.into())
    }

    /// The pipes to poll before [`Self::advance`].
    pub fn pipes(&self) -> impl Iterator<Item = PollFd<'_>> {
        let incoming = self.incoming.iter().map(|transfer| {
            PollFd::new(
                &transfer.pipe,
                if transfer.data.is_empty() { PollFlags::empty() } else { PollFlags::OUT },
            )
        });
        let wanting_data = self.outgoing.iter().filter(|transfer| transfer.data.len() < CHUNK);
        incoming.chain(
            wanting_data.filter_map(|transfer| Some(PollFd::new(transfer.pipe.as_ref()?, PollFlags::IN))),
        )
    }

    pub fn advance(&mut self, connection: &Connection) -> Result {
        for mut transfer in std::mem::take(&mut self.incoming) {
            if transfer.advance(connection)? {
                self.incoming.push(transfer);
            } else {
                connection.x.destroy_window(transfer.window)?;
            }
        }
        for mut transfer in std::mem::take(&mut self.outgoing) {
            if transfer.advance(connection)? {
                self.outgoing.push(transfer);
            }
        }
        Ok(())
    }

    pub fn handle(&mut self, connection: &Connection, event: &Event) -> Result {
        let mut incoming = self.incoming.iter_mut();
        match event {
            Event::SelectionNotify(reply) => {
                match incoming.find(|transfer| transfer.window == reply.requestor) {
                    Some(transfer) if reply.property == NONE => transfer.complete = true,
                    Some(transfer) => transfer.read(connection)?,
                    None => {}
                }
            }
            Event::PropertyNotify(change) if change.state == Property::NEW_VALUE => {
                if let Some(transfer) =
                    incoming.find(|transfer| transfer.window == change.window && transfer.incremental)
                {
                    transfer.read(connection)?;
                }
            }
            Event::PropertyNotify(change) => {
                let taken =
                    self.outgoing.iter_mut().filter(|transfer| transfer.goes_to(change.window, change.atom));
                for transfer in taken {
                    transfer.unread = false;
                }
            }
            Event::DestroyNotify(end) => {
                self.outgoing.retain(|transfer| transfer.request.requestor != end.window)
            }
            _ => {}
        }
        Ok(())
    }

    /// Ends the transfers from an owner that has gone.
    pub fn abort_incoming(&mut self, selection: Atom) {
        for transfer in self.incoming.iter_mut().filter(|transfer| transfer.selection == selection) {
            transfer.complete = true;
        }
    }
}

impl IncomingTransfer {
    fn read(&mut self, Connection { x, atoms, .. }: &Connection) -> Result {
        // An owner that does not wait for the property to be deleted loses what it sends meanwhile.
        if !self.data.is_empty() {
            return Ok(());
        }
        let name = atoms._VKFLINGER_SELECTION;
        let start = self.rest.take().unwrap_or(0);
        let words = CHUNK as u32 / 4;
        let property = x.get_property(false, self.window, name, AtomEnum::ANY, start, words)?.reply()?;
        if property.type_ == atoms.INCR {
            self.incremental = true;
            x.delete_property(self.window, name)?;
        } else {
            self.rest = start.checked_add(words).filter(|_| property.bytes_after > 0);
            self.complete |= !self.incremental || property.value.is_empty();
            self.data = property.value;
        }
        Ok(())
    }

    /// Returns false once the transfer is over.
    fn advance(&mut self, connection: &Connection) -> Result<bool> {
        if self.data.is_empty() {
            return Ok(!self.complete && !readiness::has_hung_up(&self.pipe));
        }
        match self.pipe.write(&self.data) {
            Ok(count) => {
                self.data.drain(..count);
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => return Ok(false),
        }
        if self.data.is_empty() && self.rest.is_some() {
            self.read(connection)?;
        } else if self.data.is_empty() {
            connection.x.delete_property(self.window, connection.atoms._VKFLINGER_SELECTION)?;
        }
        Ok(!(self.complete && self.data.is_empty()))
    }
}

impl OutgoingTransfer {
    fn goes_to(&self, window: u32, property: Atom) -> bool {
        (self.request.requestor, self.request.property) == (window, property)
    }

    /// Returns false once the transfer is over.
    fn advance(&mut self, connection: &Connection) -> Result<bool> {
        let room = CHUNK - self.data.len();
        match self.pipe.as_ref().map(|pipe| pipe.take(room as u64).read_to_end(&mut self.data)) {
            Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => return Ok(true),
            Some(Ok(count)) if count == room => {}
            _ => self.pipe = None,
        }
        if self.unread {
            return Ok(true);
        }
        let Connection { x, atoms, .. } = connection;
        let SelectionRequestEvent { requestor, property, target, .. } = self.request;
        self.unread = true;
        if !self.incremental && self.pipe.is_some() {
            self.incremental = true;
            connection.watch(requestor)?;
            connection.set_numbers(requestor, property, atoms.INCR, &[CHUNK as u32])?;
            return answer(connection, &self.request, true).map(|()| true);
        }
        let data = std::mem::take(&mut self.data);
        let kind = if target == atoms.TEXT { atoms.UTF8_STRING } else { target };
        x.change_property8(PropMode::REPLACE, requestor, property, kind, &data)?;
        if !self.incremental {
            answer(connection, &self.request, true)?;
        }
        // Increments end with an empty one.
        Ok(self.incremental && !data.is_empty())
    }
}
