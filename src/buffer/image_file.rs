//! Image files, decoded to pixels that a layer can show. It is slow work, so keep it off the main loop.

use std::{fs::File, io::BufReader, os::unix::fs::OpenOptionsExt, path::Path};

use anyhow::ensure;
use image::{DynamicImage, ImageDecoder, ImageReader};

use crate::{
    buffer::{Buffer, PixelFormat},
    geometry::Size,
    limits::BUFFER_PIXELS,
};

/// Premultiplied BGRA. Unlike a buffer, it can pass between threads.
pub struct Decoded {
    size: Size,
    opaque: bool,
    bytes: Vec<u8>,
}

impl Decoded {
    /// Red, green and blue of its top left pixel, as that looks over black.
    pub fn corner(&self) -> [u8; 3] {
        [self.bytes[2], self.bytes[1], self.bytes[0]]
    }

    /// A black image, which takes no memory until it is read.
    #[cfg(test)]
    pub fn black(size: Size) -> Self {
        Self { size, opaque: true, bytes: vec![0; 4 * size.area()] }
    }

    pub fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    pub fn into_buffer(self) -> Buffer {
        Buffer::of_pixels(
            self.size,
            if self.opaque { PixelFormat::Xrgb8888 } else { PixelFormat::Argb8888 },
            self.bytes,
        )
    }
}

/// Reads a PNG or a JPEG, whatever its name, and turns it as its Exif data says.
#[profiling::function]
pub fn load(path: &Path, max_side: i32) -> Result<Decoded, String> {
    decode(path, max_side.unsigned_abs()).map_err(|error| format!("cannot read the image {path:?}: {error}"))
}

fn decode(path: &Path, max_side: u32) -> anyhow::Result<Decoded> {
    // Opening a pipe that has no writer would hold the thread for ever.
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    ensure!(file.metadata()?.is_file(), "it is not a file");
    let reader = ImageReader::new(BufReader::new(file)).with_guessed_format()?;
    ensure!(reader.format().is_some_and(|format| format.reading_enabled()), "it is neither a PNG nor a JPEG");
    let mut decoder = reader.into_decoder()?;
    let (width, height) = decoder.dimensions();
    ensure!(
        (1..=BUFFER_PIXELS.most).contains(&(u64::from(width) * u64::from(height)))
            && width.max(height) <= max_side,
        "it is {width}x{height}, and the limits are {max_side} a side and {BUFFER_PIXELS}"
    );
    let orientation = decoder.orientation()?;
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    let size = Size::new(image.width() as i32, image.height() as i32);
    let mut bytes = image.into_rgba8().into_raw();
    let mut opaque = true;
    for pixel in bytes.as_chunks_mut().0 {
        let [red, green, blue, alpha] = *pixel;
        let faded = |channel: u8| ((u32::from(channel) * u32::from(alpha) + 127) / 255) as u8;
        *pixel = [faded(blue), faded(green), faded(red), alpha];
        opaque &= alpha == u8::MAX;
    }
    Ok(Decoded { size, opaque, bytes })
}
