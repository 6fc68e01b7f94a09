/// Red, green, blue and alpha from 0 to 1, premultiplied.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Color(pub [f32; 4]);

impl Color {
    pub const BLACK: Self = Self([0.0, 0.0, 0.0, 1.0]);

    pub fn from_straight(rgba: [u8; 4]) -> Self {
        let [red, green, blue, alpha] = rgba.map(|channel| f32::from(channel) / 255.0);
        Self([red, green, blue, 1.0]).faded(alpha.into())
    }

    pub fn faded(self, by: f64) -> Self {
        Self(self.0.map(|channel| channel * by as f32))
    }

    pub fn is_opaque(self) -> bool {
        self.0[3] >= 1.0
    }
}

/// A row each for red, green and blue: its shares of the three, and a constant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ColorMatrix(pub [[f32; 4]; 3]);

impl ColorMatrix {
    pub const IDENTITY: Self = Self([[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]]);

    /// This matrix, followed by `next`.
    pub fn then(self, next: Self) -> Self {
        let [red, green, blue] = self.0;
        Self(next.0.map(|[r, g, b, constant]| {
            std::array::from_fn(|i| r * red[i] + g * green[i] + b * blue[i] + [0.0, 0.0, 0.0, constant][i])
        }))
    }

    pub fn apply(self, Color(color): Color) -> Color {
        let channel = |row: [f32; 4]| row.iter().zip(color).map(|(share, part)| share * part).sum::<f32>();
        let [red, green, blue] = self.0.map(|row| channel(row).min(color[3]).max(0.0));
        Color([red, green, blue, color[3]])
    }
}
