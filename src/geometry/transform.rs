use serde::{Deserialize, Serialize};

use super::{Affine, Size};

/// Wayland's eight transforms: an optional flip from left to right, then a turn anticlockwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub enum Transform {
    #[default]
    #[serde(rename = "normal")]
    Normal,
    #[serde(rename = "90")]
    #[value(name = "90")]
    Rotate90,
    #[serde(rename = "180")]
    #[value(name = "180")]
    Rotate180,
    #[serde(rename = "270")]
    #[value(name = "270")]
    Rotate270,
    #[serde(rename = "flipped")]
    Flipped,
    #[serde(rename = "flipped-90")]
    #[value(name = "flipped-90")]
    Flipped90,
    #[serde(rename = "flipped-180")]
    #[value(name = "flipped-180")]
    Flipped180,
    #[serde(rename = "flipped-270")]
    #[value(name = "flipped-270")]
    Flipped270,
}

impl Transform {
    /// Every transform, in the order of their numbers in the protocol.
    pub const ALL: [Self; 8] = [
        Self::Normal,
        Self::Rotate90,
        Self::Rotate180,
        Self::Rotate270,
        Self::Flipped,
        Self::Flipped90,
        Self::Flipped180,
        Self::Flipped270,
    ];

    pub fn apply_to(self, size: Size) -> Size {
        match self {
            Self::Rotate90 | Self::Rotate270 | Self::Flipped90 | Self::Flipped270 => {
                Size::new(size.height, size.width)
            }
            _ => size,
        }
    }

    /// Maps an upright picture of size `upright` to the buffer that holds it transformed.
    pub fn matrix(self, upright: Size) -> Affine {
        let (x, y) = ([1.0, 0.0, 0.0], [0.0, 1.0, 0.0]);
        let (from_right, from_bottom) =
            ([-1.0, 0.0, upright.width.into()], [0.0, -1.0, upright.height.into()]);
        match self {
            Self::Normal => Affine::from_rows(x, y),
            Self::Rotate90 => Affine::from_rows(y, from_right),
            Self::Rotate180 => Affine::from_rows(from_right, from_bottom),
            Self::Rotate270 => Affine::from_rows(from_bottom, x),
            Self::Flipped => Affine::from_rows(from_right, y),
            Self::Flipped90 => Affine::from_rows(y, x),
            Self::Flipped180 => Affine::from_rows(x, from_bottom),
            Self::Flipped270 => Affine::from_rows(from_bottom, from_right),
        }
    }
}
