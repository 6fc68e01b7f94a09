//! Clients that draw in dma-bufs.
