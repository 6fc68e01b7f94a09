//! The clipboard and the primary selection, on the X11 side: who owns them, and in what types.

use std::os::fd::OwnedFd;

use rustix::event::PollFd;
use smithay::{
    reexports::x11rb::{
        CURRENT_TIME, NONE,
        protocol::{
            Event,
            xfixes::{ConnectionExt as _, SelectionEventMask, SelectionNotifyEvent as OwnerEvent},
            xproto::{Atom, AtomEnum, ConnectionExt as _, SelectionRequestEvent},
        },
    },
    wayland::selection::SelectionTarget,
};

use super::{
    channel::{Channel, Command, WmEvent},
    connection::{Connection, Result},
    transfers::{Transfers, answer},
};

/// Wayland's names for what X11 calls `UTF8_STRING`, the best first.
const TEXT_TYPES: [&str; 2] = ["text/plain;charset=utf-8", "text/plain"];
/// MIME types are shorter than this, and a Wayland message could not hold the longest atom.
const LONGEST_TYPE: usize = 1000;

/// The types that Wayland programs offer in each selection. They outlast an Xwayland.
pub type Offers = [Option<Vec<String>>; 2];

pub fn slot(selection: SelectionTarget) -> usize {
    usize::from(selection == SelectionTarget::Primary)
}

struct Selection {
    target: SelectionTarget,
    atom: Atom,
    /// Our window, which stands in for a Wayland owner, and asks an X11 owner for its types.
    window: u32,
    owned_in_x11: bool,
    since: u32,
    /// The types that the owner offers, as MIME types and as atoms.
    types: Vec<(String, Atom)>,
}

pub struct Selections<'a> {
    channel: &'a Channel<WmEvent, Command>,
    offers: &'a mut Offers,
    both: [Selection; 2],
    transfers: Transfers,
}

impl<'a> Selections<'a> {
    pub fn start(
        connection: &Connection,
        channel: &'a Channel<WmEvent, Command>,
        offers: &'a mut Offers,
    ) -> Result<Self> {
        connection.x.xfixes_query_version(1, 0)?.reply()?;
        let watch = |target, atom| -> Result<_> {
            let window = connection.create_window()?;
            let events = SelectionEventMask::SET_SELECTION_OWNER
                | SelectionEventMask::SELECTION_WINDOW_DESTROY
                | SelectionEventMask::SELECTION_CLIENT_CLOSE;
            connection.x.xfixes_select_selection_input(window, atom, events)?;
            Ok(Selection {
                target,
                atom,
                window,
                owned_in_x11: false,
                since: CURRENT_TIME,
                types: Vec::new(),
            })
        };
        let both = [
            watch(SelectionTarget::Clipboard, connection.atoms.CLIPBOARD)?,
            watch(SelectionTarget::Primary, AtomEnum::PRIMARY.into())?,
        ];
        let mut selections = Self { channel, offers, both, transfers: Transfers::default() };
        for target in [SelectionTarget::Clipboard, SelectionTarget::Primary] {
            selections.offer(connection, target, selections.offers[slot(target)].clone())?;
        }
        Ok(selections)
    }

    pub fn offer(
        &mut self,
        connection: &Connection,
        target: SelectionTarget,
        types: Option<Vec<String>>,
    ) -> Result {
        let Connection { x, atoms, .. } = connection;
        let selection = &mut self.both[slot(target)];
        let names = types.as_deref().unwrap_or_default();
        selection.owned_in_x11 = false;
        selection.types = Vec::new();
        if let Some(text) = TEXT_TYPES.iter().find(|text| names.iter().any(|name| name == *text)) {
            selection.types.extend([atoms.UTF8_STRING, atoms.TEXT].map(|atom| (text.to_string(), atom)));
        }
        for name in names {
            let atom = x.intern_atom(false, name.as_bytes())?.reply()?.atom;
            if selection.types.iter().all(|(_, known)| *known != atom) {
                selection.types.push((name.clone(), atom));
            }
        }
        x.set_selection_owner(
            if types.is_some() { selection.window } else { NONE },
            selection.atom,
            CURRENT_TIME,
        )?;
        self.offers[slot(target)] = types;
        Ok(())
    }

    /// Fills `pipe` from the X11 owner.
    pub fn paste(
        &mut self,
        connection: &Connection,
        target: SelectionTarget,
        name: &str,
        pipe: OwnedFd,
    ) -> Result {
        let selection = &self.both[slot(target)];
        match selection.types.iter().find(|(offered, _)| selection.owned_in_x11 && offered == name) {
            Some(&(_, kind)) => self.transfers.start_incoming(connection, selection.atom, kind, pipe),
            None => Ok(()),
        }
    }

    pub fn pipes(&self) -> impl Iterator<Item = PollFd<'_>> {
        self.transfers.pipes()
    }

    pub fn transfer(&mut self, connection: &Connection) -> Result {
        self.transfers.advance(connection)
    }

    pub fn handle(&mut self, connection: &Connection, event: &Event) -> Result {
        match event {
            Event::XfixesSelectionNotify(change) => self.owner_changed(connection, change),
            Event::SelectionRequest(request) => self.serve(connection, request),
            Event::SelectionNotify(reply) if reply.target == connection.atoms.TARGETS => {
                self.learn_types(connection, reply.requestor, reply.property)
            }
            _ => self.transfers.handle(connection, event),
        }
    }

    fn owner_changed(&mut self, Connection { x, atoms, .. }: &Connection, change: &OwnerEvent) -> Result {
        let Some(selection) = self.both.iter_mut().find(|ours| ours.atom == change.selection) else {
            return Ok(());
        };
        // The event may be from before our own last claim.
        let owner = x.get_selection_owner(selection.atom)?.reply()?.owner;
        selection.since = change.selection_timestamp;
        if owner == NONE && std::mem::take(&mut selection.owned_in_x11) {
            self.transfers.abort_incoming(selection.atom);
            self.channel.send(WmEvent::SelectionOffered(selection.target, None));
        } else if owner != NONE && owner != selection.window {
            selection.owned_in_x11 = true;
            self.offers[slot(selection.target)] = None;
            x.convert_selection(
                selection.window,
                selection.atom,
                atoms.TARGETS,
                atoms._VKFLINGER_SELECTION,
                CURRENT_TIME,
            )?;
        }
        Ok(())
    }

    fn learn_types(&mut self, connection: &Connection, window: u32, property: Atom) -> Result {
        let asking = self.both.iter_mut().find(|ours| ours.window == window && ours.owned_in_x11);
        let Some(selection) = asking else { return Ok(()) };
        let string = AtomEnum::STRING.into();
        // An owner that cannot list its types is old enough to have only text.
        let offered = if property == NONE { vec![string] } else { connection.numbers(window, property)? };
        selection.types.clear();
        if let Some(text) =
            [connection.atoms.UTF8_STRING, string].into_iter().find(|text| offered.contains(text))
        {
            let names = &TEXT_TYPES[usize::from(text == string)..];
            selection.types.extend(names.iter().map(|name| (name.to_string(), text)));
        }
        for atom in offered {
            let name = connection
                .x
                .get_atom_name(atom)?
                .reply()
                .ok()
                .and_then(|reply| String::from_utf8(reply.name).ok());
            let is_new = |name: &String| selection.types.iter().all(|(known, _)| known != name);
            let is_mime =
                |name: &String| name.contains('/') && !name.contains('\0') && name.len() <= LONGEST_TYPE;
            if let Some(name) = name.filter(is_mime).filter(is_new) {
                selection.types.push((name, atom));
            }
        }

        let names = selection.types.iter().map(|(name, _)| name.clone()).collect();
        self.channel.send(WmEvent::SelectionOffered(selection.target, Some(names)));
        Ok(())
    }

    /// An X11 program asks for what a Wayland program offers.
    fn serve(&mut self, connection: &Connection, request: &SelectionRequestEvent) -> Result {
        // Programs from before 1989 name no property.
        let property = if request.property == NONE { request.target } else { request.property };
        let request = SelectionRequestEvent { property, ..*request };
        let atoms = &connection.atoms;
        let selection = self.both.iter().find(|ours| ours.atom == request.selection && !ours.owned_in_x11);
        // Selecting a transfer's events on the root window would replace the window manager's event mask.
        let selection = selection.filter(|_| request.requestor != connection.root);
        let Some(selection) = selection else { return answer(connection, &request, false) };
        if request.target == atoms.TARGETS {
            let types = selection.types.iter().map(|(_, atom)| *atom);
            let types: Vec<_> = [atoms.TARGETS, atoms.TIMESTAMP].into_iter().chain(types).collect();
            connection.set_numbers(request.requestor, property, AtomEnum::ATOM, &types)?;
            return answer(connection, &request, true);
        }
        if request.target == atoms.TIMESTAMP {
            connection.set_numbers(request.requestor, property, AtomEnum::INTEGER, &[selection.since])?;
            return answer(connection, &request, true);
        }
        let offered = selection.types.iter().find(|(_, atom)| *atom == request.target);
        match offered.and_then(|(name, _)| Some((name, self.transfers.start_outgoing(request).ok()?))) {
            Some((name, pipe)) => {
                self.channel.send(WmEvent::SelectionRequested(selection.target, name.clone(), pipe))
            }
            None => answer(connection, &request, false)?,
        }
        Ok(())
    }
}
