//! What can be set on a display.

use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, IntoDeserializer},
};

use super::values::{self, settable};
use crate::{
    color::ColorMatrix,
    geometry::{Rect, Transform},
    mode::ModeRequest,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Power {
    On,
    Off,
}

settable! {
    /// `null` leaves the mode, transform and power as they are, and puts any other key back to its default.
    DisplayChange {
        mode: ModeRequest = mode,
        transform: Transform = transform,
        scale: f64 = values::scale,
        source: Rect = values::area,
        stack: u32 = u32::deserialize,
        power: Power = Power::deserialize,
        color_matrix: ColorMatrix = values::color_matrix,
        secure: bool = bool::deserialize,
    }
}

fn mode<'de, D: Deserializer<'de>>(from: D) -> Result<ModeRequest, D::Error> {
    let text = String::deserialize(from)?;
    text.parse().map_err(|why| Error::custom(format!("{text:?} is no mode: {why}")))
}

/// People write a turn without its quotes as often as with them.
fn transform<'de, D: Deserializer<'de>>(from: D) -> Result<Transform, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a transform is normal, 90, 180, 270, flipped, or flipped-90 and so on")]
    enum Written {
        Degrees(i64),
        Name(String),
    }
    let name = match Written::deserialize(from)? {
        Written::Degrees(0) => "normal".into(),
        Written::Degrees(degrees) => degrees.to_string(),
        Written::Name(name) => name,
    };
    Transform::deserialize(name.into_deserializer())
}
