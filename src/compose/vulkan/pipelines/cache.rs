//! The driver's compiled pipelines, kept on disk. A checksum follows them, because drivers trust what they are given.

use std::{
    fs,
    hash::BuildHasher,
    io::{self, Read, Write},
    path::Path,
};

use rustc_hash::FxBuildHasher;

const MAX_LEN: u64 = 64 << 20;

fn checksum(data: &[u8]) -> [u8; 8] {
    FxBuildHasher.hash_one(data).to_le_bytes()
}

/// Returns the cache's data, or nothing if the file is missing or damaged.
pub fn read(file: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    if file.is_file() {
        let _ = fs::File::open(file).and_then(|file| file.take(MAX_LEN).read_to_end(&mut bytes));
    }
    let sound = bytes.split_last_chunk().filter(|(data, sum)| checksum(data) == **sum);
    sound.map_or_else(Vec::new, |(data, _)| data.into())
}

/// Replaces the file atomically, since other instances may be reading it.
pub fn write(file: &Path, data: &[u8]) -> io::Result<()> {
    let folder = file.parent().unwrap_or(file);
    fs::create_dir_all(folder)?;
    let mut fresh = tempfile::NamedTempFile::new_in(folder)?;
    fresh.write_all(&[data, &checksum(data)].concat())?;
    fresh.persist(file).map(drop).map_err(|failure| failure.error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cache_reads_back_unless_any_byte_of_it_is_changed_or_missing() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("new/cache");
        let data = Vec::from_iter(0..100);
        write(&file, &data).unwrap();
        assert_eq!(read(&file), data);
        let sound = fs::read(&file).unwrap();
        for index in 0..sound.len() {
            let mut flipped = sound.clone();
            flipped[index] ^= 4;
            for damaged in [&flipped, &sound[..index]] {
                fs::write(&file, damaged).unwrap();
                assert!(read(&file).is_empty(), "{index}");
            }
        }
    }
}
