use std::{collections::HashSet, fmt, io::Cursor, path::Path};

/// Colours are 0xAARRGGBB, and a picture's are all opaque.
pub type Colour = u32;
pub const BLACK: Colour = 0xff00_0000;
pub const WHITE: Colour = 0xffff_ffff;
pub const RED: Colour = 0xffff_0000;
pub const GREEN: Colour = 0xff00_ff00;
pub const BLUE: Colour = 0xff00_00ff;

#[derive(Clone, PartialEq, Eq)]
pub struct Picture {
    pub width: i32,
    pub height: i32,
    pub pixels: Vec<Colour>,
}

impl Picture {
    pub fn from_png(bytes: &[u8]) -> Self {
        let mut reader = png::Decoder::new(Cursor::new(bytes)).read_info().expect("a PNG");
        let mut data = vec![0; reader.output_buffer_size().unwrap()];
        let info = reader.next_frame(&mut data).unwrap();
        let pixels =
            data.chunks_exact(info.color_type.samples()).map(|p| u32::from_be_bytes([255, p[0], p[1], p[2]]));
        Self { width: info.width as i32, height: info.height as i32, pixels: pixels.collect() }
    }

    pub fn open(path: &Path) -> Self {
        Self::from_png(&std::fs::read(path).unwrap_or_else(|error| panic!("{path:?}: {error}")))
    }

    pub fn from_bgra(width: i32, height: i32, bytes: &[u8]) -> Self {
        Self {
            width,
            height,
            pixels: bytes.as_chunks().0.iter().map(|p| u32::from_le_bytes(*p) | BLACK).collect(),
        }
    }

    pub fn size(&self) -> (i32, i32) {
        (self.width, self.height)
    }

    pub fn at(&self, x: i32, y: i32) -> Colour {
        assert!((0..self.width).contains(&x) && (0..self.height).contains(&y), "{x},{y} is outside {self:?}");
        self.pixels[(y * self.width + x) as usize]
    }

    pub fn centre(&self) -> Colour {
        self.at(self.width / 2, self.height / 2)
    }

    pub fn crop(&self, [x, y, width, height]: [i32; 4]) -> Self {
        let pixels = (0..width * height).map(|index| self.at(x + index % width, y + index / width));
        Self { width, height, pixels: pixels.collect() }
    }

    pub fn count(&self, wanted: impl Fn(Colour) -> bool) -> usize {
        self.pixels.iter().filter(|&&colour| wanted(colour)).count()
    }

    pub fn distinct_colours(&self) -> usize {
        self.pixels.iter().collect::<HashSet<_>>().len()
    }

    /// The x, y, width and height of the box around the pixels that `wanted` picks.
    pub fn bounds(&self, wanted: impl Fn(Colour) -> bool) -> Option<[i32; 4]> {
        let places = (0..).zip(&self.pixels).filter(|(_, colour)| wanted(**colour));
        let [left, top, right, bottom] = places
            .map(|(index, _)| (index % self.width, index / self.width))
            .map(|(x, y)| [x, y, x, y])
            .reduce(|a, b| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])])?;
        Some([left, top, right - left + 1, bottom - top + 1])
    }

    pub fn bounds_of(&self, colour: Colour) -> Option<[i32; 4]> {
        self.bounds(|other| other == colour)
    }

    /// The first pixel at which a channel differs by more than `tolerance`, described.
    pub fn difference(&self, other: &Self, tolerance: u8) -> Option<String> {
        assert_eq!(self.size(), other.size());
        let mut pairs = (0..).zip(self.pixels.iter().zip(&other.pixels));
        let (index, (ours, theirs)) = pairs.find(|(_, (a, b))| !close(**a, **b, tolerance))?;
        Some(format!("at {},{}: {ours:08x} and {theirs:08x}", index % self.width, index / self.width))
    }
}

pub fn close(a: Colour, b: Colour, tolerance: u8) -> bool {
    a.to_le_bytes().iter().zip(b.to_le_bytes()).all(|(a, b)| a.abs_diff(b) <= tolerance)
}

impl fmt::Debug for Picture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "a {}x{} picture with {:08x} in the middle",
            self.width,
            self.height,
            self.pixels[self.pixels.len() / 2]
        )
    }
}
