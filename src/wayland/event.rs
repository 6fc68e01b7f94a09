//! Everything that the server wants done by the rest of the compositor.

use super::{
    Commit,
    output::{OutputRequest, drm_lease::LeaseRequest},
    seat::{InputSource, VirtualEvent},
};
use crate::{scene::LayerId, timing::ClientKey};

/// Events come in the order in which they happened.
pub enum Event {
    /// A transaction from a client, the shell or the cursor.
    Commit(Commit),
    /// A client has disconnected. This follows the commits that remove its layers.
    ClientGone(ClientKey),
    /// A window has a new title or app id.
    Renamed(LayerId),
    /// Another surface, or none, has the keyboard.
    FocusChanged,
    VirtualPointer(InputSource, VirtualEvent),
    /// A key has been pressed or released, on any keyboard.
    KeyActivity,
    /// A key combination asks to switch to this virtual terminal. The key is sent to no client.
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
