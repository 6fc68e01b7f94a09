//! Capture, output management and output power.
