//! The image files that transactions name: decoded on a worker, and counted against their limit.

use std::{
    collections::VecDeque,
    path::Path,
    rc::{Rc, Weak},
};

use crate::{
    buffer::{
        Buffer, Memory, Storage,
        image_file::{self, Decoded},
    },
    control::{Apply, ConnectionId, Showing},
    limits::{IMAGE_BYTES, IMAGE_REQUESTS},
    process::Spawner,
    scene::Transaction,
};

/// A request that has come back from a worker.
pub struct DecodedRequest {
    pub(super) connection: ConnectionId,
    pub(super) request: Apply,
    /// In the order of the changes that name them.
    pub(super) images: Result<VecDeque<Decoded>, String>,
}

pub(super) struct Images {
    decoder: Spawner<DecodedRequest>,
    max_side: i32,
    /// How many requests the workers have. They outlast their connections.
    decoding: usize,
    /// The pixels of every image that is shown, or is on its way.
    alive: Vec<Weak<dyn Memory>>,
}

/// Each with the index of its change.
fn paths(request: &Apply) -> impl Iterator<Item = (usize, &Path)> {
    request.changes.iter().enumerate().filter_map(|(index, change)| match &change.showing {
        Some(Showing::Image(path)) => Some((index, path.as_path())),
        _ => None,
    })
}

impl Images {
    pub fn new(decoder: Spawner<DecodedRequest>, max_side: i32) -> Self {
        Self { decoder, max_side, decoding: 0, alive: Vec::new() }
    }

    pub fn are_named_in(request: &Apply) -> bool {
        paths(request).next().is_some()
    }

    fn bytes_in_use(&mut self) -> usize {
        self.alive.retain(|image| image.strong_count() > 0);
        self.alive.iter().filter_map(|image| Some(image.upgrade()?.immutable_bytes()?.len())).sum()
    }

    pub fn decode(&mut self, connection: ConnectionId, request: Apply) -> Result<(), String> {
        IMAGE_REQUESTS.check(self.decoding + 1)?;
        self.decoding += 1;
        let max_side = self.max_side;
        let mut bytes = self.bytes_in_use();
        let mut load = move |path: &Path| {
            if !path.is_absolute() {
                return Err(format!("{path:?} must be an absolute path"));
            }
            let image = image_file::load(path, max_side)?;
            bytes += image.byte_len();
            IMAGE_BYTES.check(bytes).map(|()| image)
        };
        self.decoder.run(move || {
            let images = paths(&request)
                .map(|(index, path)| {
                    load(path).map_err(|problem| format!("changes[{index}].image: {problem}"))
                })
                .collect();
            DecodedRequest { connection, request, images }
        });
        Ok(())
    }

    pub fn request_decoded(&mut self) {
        self.decoding -= 1;
    }

    pub fn check_room_for(&mut self, images: &VecDeque<Decoded>) -> Result<(), String> {
        if images.is_empty() {
            return Ok(());
        }
        IMAGE_BYTES.check(self.bytes_in_use() + images.iter().map(Decoded::byte_len).sum::<usize>())
    }

    /// Its images count from now until their pixels are dropped.
    pub fn count_in(&mut self, transaction: &Transaction) {
        for (_, change) in transaction.changes() {
            if let Some(Some(Buffer { storage: Storage::Memory(pixels), .. })) = &change.buffer {
                self.alive.push(Rc::downgrade(pixels));
            }
        }
    }
}
