//! The requests that read the compositor's state, at once or as it changes.

mod dump;
mod listings;
mod reports;
mod subscribers;
mod vsync;
mod waits;

pub use dump::Dump;
pub use listings::Listings;
pub use reports::Reports;
pub use subscribers::Subscribers;
pub use vsync::VsyncListeners;
pub use waits::Waits;
