//! Control requests, in the whole compositor on a simulated clock.

mod requests;
mod subscribers;
mod transactions;
