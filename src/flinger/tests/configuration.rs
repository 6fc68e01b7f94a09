//! The configuration at work.
