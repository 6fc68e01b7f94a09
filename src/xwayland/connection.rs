//! The window manager's connection to Xwayland, and the reading of windows' properties.

use std::os::unix::net::UnixStream;

use smithay::reexports::x11rb::{
    self,
    connection::Connection as _,
    errors::ReplyOrIdError,
    properties::{WmHints, WmSizeHints, WmSizeHintsSpecification},
    protocol::{
        res::{ClientIdMask, ClientIdSpec, ConnectionExt as _},
        xproto::{
            Atom, AtomEnum, ChangeWindowAttributesAux, ConnectionExt as _, CreateWindowAux, EventMask,
            GetPropertyReply, PropMode, WindowClass,
        },
    },
    rust_connection::{DefaultStream, RustConnection},
    wrapper::ConnectionExt as _,
};

use super::channel::WindowProperties;
use crate::{
    geometry::{Rect, Size},
    shell::{Names, SizeLimits},
};

/// In units of four bytes. Even in UTF-8, text of this length fits in a Wayland message.
const LONGEST_PROPERTY: u32 = 256;

pub type Result<T = ()> = std::result::Result<T, ReplyOrIdError>;

x11rb::atom_manager! {
    pub Atoms: AtomsCookie {
        CLIPBOARD, INCR, TARGETS, TEXT, TIMESTAMP, UTF8_STRING,
        WL_SURFACE_ID, WM_CHANGE_STATE, WM_DELETE_WINDOW, WM_PROTOCOLS, WM_S0, WM_STATE, WM_TAKE_FOCUS,
        _NET_ACTIVE_WINDOW, _NET_CLIENT_LIST, _NET_CLIENT_LIST_STACKING, _NET_CLOSE_WINDOW, _NET_SUPPORTED,
        _NET_SUPPORTING_WM_CHECK, _NET_WM_CM_S0, _NET_WM_MOVERESIZE, _NET_WM_NAME, _NET_WM_STATE,
        _NET_WM_STATE_FOCUSED, _NET_WM_STATE_FULLSCREEN, _NET_WM_STATE_HIDDEN, _NET_WM_STATE_MAXIMIZED_HORZ,
        _NET_WM_STATE_MAXIMIZED_VERT, _NET_WM_WINDOW_TYPE, _NET_WM_WINDOW_TYPE_NORMAL, _VKFLINGER_SELECTION,
    }
}

pub struct Connection {
    pub x: RustConnection,
    pub atoms: Atoms,
    pub root: u32,
}

impl Connection {
    /// Waits until Xwayland is ready.
    pub fn open(stream: UnixStream) -> anyhow::Result<Self> {
        let x = RustConnection::connect_to_stream(DefaultStream::from_unix_stream(stream)?.0, 0)?;
        let atoms = Atoms::new(&x)?.reply()?;
        let root = x.setup().roots[0].root;
        Ok(Self { x, atoms, root })
    }

    /// Creates a window that is never shown, and reports changes of its properties.
    pub fn create_window(&self) -> Result<u32> {
        let window = self.x.generate_id()?;
        let events = CreateWindowAux::new().event_mask(EventMask::PROPERTY_CHANGE);
        self.x.create_window(0, window, self.root, 0, 0, 1, 1, 0, WindowClass::INPUT_ONLY, 0, &events)?;
        Ok(window)
    }

    /// Selects the events for a window's property changes and for its destruction.
    pub fn watch(&self, window: u32) -> Result {
        let events = EventMask::PROPERTY_CHANGE | EventMask::STRUCTURE_NOTIFY;
        self.x.change_window_attributes(window, &ChangeWindowAttributesAux::new().event_mask(events))?;
        Ok(())
    }

    pub fn set_numbers(&self, window: u32, name: Atom, kind: impl Into<Atom>, numbers: &[u32]) -> Result {
        self.x.change_property32(PropMode::REPLACE, window, name, kind, numbers)?;
        Ok(())
    }

    fn property(&self, window: u32, name: impl Into<Atom>) -> Result<GetPropertyReply> {
        Ok(self.x.get_property(false, window, name, AtomEnum::ANY, 0, LONGEST_PROPERTY)?.reply()?)
    }

    pub fn numbers(&self, window: u32, name: impl Into<Atom>) -> Result<Vec<u32>> {
        Ok(self.property(window, name)?.value32().into_iter().flatten().collect())
    }

    /// The last of the strings in a property. No NUL may get out, since Wayland cannot carry one.
    fn text(&self, window: u32, name: impl Into<Atom>) -> Result<Option<String>> {
        let property = self.property(window, name)?;
        let bytes = property.value.split(|&byte| byte == 0).rfind(|bytes| !bytes.is_empty());
        Ok(bytes.map(|bytes| match str::from_utf8(bytes) {
            Err(_) if property.type_ != self.atoms.UTF8_STRING => {
                bytes.iter().copied().map(char::from).collect()
            }
            _ => String::from_utf8_lossy(bytes).into_owned(),
        }))
    }

    pub fn supports_protocol(&self, window: u32, protocol: Atom) -> Result<bool> {
        Ok(self.numbers(window, self.atoms.WM_PROTOCOLS)?.contains(&protocol))
    }

    pub fn takes_input(&self, window: u32) -> Result<bool> {
        let hints = WmHints::from_reply(&self.property(window, AtomEnum::WM_HINTS)?).ok().flatten();
        Ok(hints.and_then(|hints| hints.input).unwrap_or(true))
    }

    /// Whether a change of this property can change what [`Self::read_properties`] gives.
    pub fn is_tracked_property(&self, property: Atom) -> bool {
        let standard =
            [AtomEnum::WM_NAME, AtomEnum::WM_CLASS, AtomEnum::WM_NORMAL_HINTS, AtomEnum::WM_TRANSIENT_FOR];
        standard.map(Atom::from).contains(&property) || property == self.atoms._NET_WM_NAME
    }

    pub fn read_properties(&self, window: u32, override_redirect: bool) -> Result<WindowProperties> {
        let atoms = &self.atoms;
        let place = self.x.get_geometry(window)?.reply()?;
        let hints = self.property(window, AtomEnum::WM_NORMAL_HINTS)?;
        let hints = WmSizeHints::from_reply(&hints).ok().flatten().unwrap_or_default();
        let size = |size: Option<(i32, i32)>| {
            size.map(|(width, height)| Size::new(width, height)).unwrap_or_default()
        };
        let states = self.numbers(window, atoms._NET_WM_STATE)?;
        let title = self.text(window, atoms._NET_WM_NAME)?.or(self.text(window, AtomEnum::WM_NAME)?);
        let owner = ClientIdSpec { client: window, mask: ClientIdMask::LOCAL_CLIENT_PID };
        let owner = self.x.res_query_client_ids(&[owner])?.reply()?;
        Ok(WindowProperties {
            names: Names { app_id: self.text(window, AtomEnum::WM_CLASS)?, title },
            pid: owner.ids.first().and_then(|id| i32::try_from(*id.value.first()?).ok()),
            parent: self.numbers(window, AtomEnum::WM_TRANSIENT_FOR)?.first().copied(),
            rect: Rect::new(place.x.into(), place.y.into(), place.width.into(), place.height.into()),
            limits: SizeLimits { min: size(hints.min_size), max: size(hints.max_size) },
            override_redirect,
            auxiliary: (self.numbers(window, atoms._NET_WM_WINDOW_TYPE)?.first())
                .is_some_and(|&kind| kind != atoms._NET_WM_WINDOW_TYPE_NORMAL),
            positioned: matches!(hints.position, Some((WmSizeHintsSpecification::UserSpecified, ..))),
            maximized: states.contains(&atoms._NET_WM_STATE_MAXIMIZED_HORZ),
            fullscreen: states.contains(&atoms._NET_WM_STATE_FULLSCREEN),
        })
    }
}
