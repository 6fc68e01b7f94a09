//! Everything that the server wants done by the rest of the compositor.

use super::{
    Commit,
    output::{OutputRequest, drm_lease::LeaseRequest},
    seat::{InputSource, VirtualEvent},
};
use crate::{scene::LayerId, timing::ClientKey};

/// They come in the order in which they happened.
pub enum Event {
    /// From a client, the shell or the cursor.
    Commit(Commit),
    /// It follows the commits that remove the client's layers.
    ClientGone(ClientKey),
    /// A window has a new title or app id.
    Renamed(LayerId),
    /// Another surface, or none, has the keyboard.
    FocusChanged,
    VirtualPointer(InputSource, VirtualEvent),
    /// A key has been pressed or released, on any keyboard.
    KeyActivity,
    /// A key asks for this virtual terminal. No client hears of such a key.
    SwitchTerminal(i32),
    /// Clients' requests may have changed a grab, a pointer constraint or a touched surface.
    SeatRequests,
    /// An idle notification or an idle inhibitor has come or gone.
    IdleRequests,
    /// Clients' requests may have changed what [`Server::capture_demand`](super::Server::capture_demand) says.
    CaptureRequests,
    /// A connection waits on a sandbox's socket.
    SandboxConnection,
    ConfigureOutputs(OutputRequest),
    Lease(LeaseRequest),
}
