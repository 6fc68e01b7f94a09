//! Presenting on a lease.
