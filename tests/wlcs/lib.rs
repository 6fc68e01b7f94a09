//! The module through which wlcs drives the compositor.
