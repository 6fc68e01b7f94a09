//! How people write the values of properties. Each is checked as it is read, so errors know their place.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, Error, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};

use super::presets;
use crate::{
    color::{Color, ColorMatrix},
    geometry::{Affine, Rect, RectF, Size},
    scene::Shadow,
};

/// No length or coordinate is larger. Single precision still tells pixels apart out here.
const MAX_LENGTH: f64 = 1e6;
/// Clear of the cursor, which stays in front.
const MAX_Z: f64 = 1e9;
const MAX_RADIUS: f64 = 1000.0;
const SHADOW: Shadow = Shadow { radius: 16.0, offset: (0.0, 0.0), color: Color([0.0, 0.0, 0.0, 0.5]) };

/// A finite one.
#[derive(Clone, Copy)]
struct Number(f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Any;
        impl Visitor<'_> for Any {
            type Value = f64;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a finite number")
            }
            fn visit_f64<E: Error>(self, value: f64) -> Result<f64, E> {
                if value.is_finite() {
                    Ok(value)
                } else {
                    Err(E::custom(format!("{value} is not a finite number")))
                }
            }
            fn visit_i64<E: Error>(self, value: i64) -> Result<f64, E> {
                Ok(value as f64)
            }
            fn visit_u64<E: Error>(self, value: u64) -> Result<f64, E> {
                Ok(value as f64)
            }
        }
        from.deserialize_any(Any).map(Self)
    }
}

pub fn within<T: PartialOrd + fmt::Debug + fmt::Display, E: Error>(
    value: T,
    least: T,
    most: T,
) -> Result<T, E> {
    if least <= value && value <= most {
        return Ok(value);
    }
    Err(E::custom(format!("{value:?} is not from {least} to {most}")))
}

fn number<'de, D: Deserializer<'de>>(from: D, least: f64, most: f64) -> Result<f64, D::Error> {
    within(Number::deserialize(from)?.0, least, most)
}

/// A list of one of these lengths. `form` shows what is expected.
struct List(&'static [usize], &'static str);

impl<'de> Visitor<'de> for List {
    type Value = Vec<f64>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.1)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<f64>, A::Error> {
        let mut numbers = Vec::new();
        while let Some(Number(value)) = items.next_element()? {
            numbers.push(within(value, -MAX_LENGTH, MAX_LENGTH)?);
        }
        if self.0.contains(&numbers.len()) {
            Ok(numbers)
        } else {
            Err(Error::invalid_length(numbers.len(), &self))
        }
    }
}

pub fn point<'de, D: Deserializer<'de>>(from: D) -> Result<(f64, f64), D::Error> {
    from.deserialize_any(List(&[2], "[x, y]")).map(|numbers| (numbers[0], numbers[1]))
}

pub fn size<'de, D: Deserializer<'de>>(from: D) -> Result<Size, D::Error> {
    let numbers = from.deserialize_any(List(&[2], "[width, height]"))?;
    let side = |index: usize| within(numbers[index], 0.0, MAX_LENGTH).map(|side| side.round() as i32);
    Ok(Size::new(side(0)?, side(1)?))
}

pub fn rect<'de, D: Deserializer<'de>>(from: D) -> Result<RectF, D::Error> {
    let numbers = from.deserialize_any(List(&[4], "[x, y, width, height]"))?;
    let side = |index: usize| within(numbers[index], 0.0, MAX_LENGTH);
    Ok(RectF::new(numbers[0], numbers[1], side(2)?, side(3)?))
}

/// In whole pixels, and not empty.
pub fn area<'de, D: Deserializer<'de>>(from: D) -> Result<Rect, D::Error> {
    Some(rect(from)?.nearest())
        .filter(|area| !area.is_empty())
        .ok_or_else(|| Error::custom("the rectangle is empty"))
}

/// In the order of CSS's `matrix()`.
pub fn matrix<'de, D: Deserializer<'de>>(from: D) -> Result<Affine, D::Error> {
    let numbers = from.deserialize_any(List(&[4, 6], "[a, b, c, d] or [a, b, c, d, e, f]"))?;
    let row = |first: usize| [0, 2, 4].map(|column| numbers.get(first + column).copied().unwrap_or(0.0));
    Ok(Affine::from_rows(row(0), row(1)))
}

pub fn z<'de, D: Deserializer<'de>>(from: D) -> Result<i32, D::Error> {
    let z = number(from, -MAX_Z, MAX_Z)?;
    if z.fract() == 0.0 { Ok(z as i32) } else { Err(Error::custom(format!("{z} is not a whole number"))) }
}

pub fn fraction<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    number(from, 0.0, 1.0)
}

pub fn length<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    number(from, 0.0, MAX_LENGTH)
}

pub fn radius<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    number(from, 0.0, MAX_RADIUS)
}

pub fn scale<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    number(from, 0.1, 10.0)
}

pub fn color<'de, D: Deserializer<'de>>(from: D) -> Result<Color, D::Error> {
    let text = String::deserialize(from)?;
    let digits: Option<Vec<u8>> = text
        .strip_prefix('#')
        .and_then(|hex| hex.chars().map(|digit| Some(digit.to_digit(16)? as u8)).collect());
    let channels: Vec<u8> = match digits.as_deref() {
        Some(digits @ ([_, _, _] | [_, _, _, _])) => digits.iter().map(|digit| digit * 17).collect(),
        Some(digits) if [6, 8].contains(&digits.len()) => {
            digits.chunks(2).map(|pair| pair[0] * 16 + pair[1]).collect()
        }
        _ => {
            return Err(Error::invalid_value(
                de::Unexpected::Str(&text),
                &"a colour as #rrggbb or #rrggbbaa",
            ));
        }
    };
    Ok(Color::from_straight(std::array::from_fn(|index| channels.get(index).copied().unwrap_or(u8::MAX))))
}

pub fn shadow<'de, D: Deserializer<'de>>(from: D) -> Result<Shadow, D::Error> {
    #[derive(Deserialize)]
    #[serde(remote = "Shadow", deny_unknown_fields)]
    struct Table {
        #[serde(deserialize_with = "radius", default = "Table::radius")]
        radius: f64,
        #[serde(deserialize_with = "point", default)]
        offset: (f64, f64),
        #[serde(deserialize_with = "color", default = "Table::color")]
        color: Color,
    }
    impl Table {
        fn radius() -> f64 {
            SHADOW.radius
        }
        fn color() -> Color {
            SHADOW.color
        }
    }
    struct Either;
    impl<'de> Visitor<'de> for Either {
        type Value = Shadow;
        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a radius, or any of radius, offset and color by name")
        }
        fn visit_f64<E: Error>(self, radius: f64) -> Result<Shadow, E> {
            Ok(Shadow { radius: within(radius, 0.0, MAX_RADIUS)?, ..SHADOW })
        }
        fn visit_i64<E: Error>(self, radius: i64) -> Result<Shadow, E> {
            self.visit_f64(radius as f64)
        }
        fn visit_u64<E: Error>(self, radius: u64) -> Result<Shadow, E> {
            self.visit_f64(radius as f64)
        }
        fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Shadow, A::Error> {
            Table::deserialize(MapAccessDeserializer::new(table))
        }
    }
    from.deserialize_any(Either)
}

pub fn color_matrix<'de, D: Deserializer<'de>>(from: D) -> Result<ColorMatrix, D::Error> {
    const ROWS: List = List(&[9, 12], "a preset's name, or three rows of three or four numbers in one list");
    struct Either;
    impl<'de> Visitor<'de> for Either {
        type Value = ColorMatrix;
        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            ROWS.expecting(f)
        }
        fn visit_str<E: Error>(self, name: &str) -> Result<ColorMatrix, E> {
            presets::color_matrix(name).ok_or_else(|| E::unknown_variant(name, presets::NAMES))
        }
        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<ColorMatrix, A::Error> {
            let numbers = ROWS.visit_seq(items)?;
            let rows: Vec<_> = numbers.chunks(numbers.len() / 3).collect();
            let row = |row: usize| {
                std::array::from_fn(|column| rows[row].get(column).map_or(0.0, |&value| value as f32))
            };
            Ok(ColorMatrix(std::array::from_fn(row)))
        }
    }
    from.deserialize_any(Either)
}

/// Declares a struct whose keys may each be missing (`None`), `null` (`Some(None)`) or set.
macro_rules! settable {
    ($(#[$doc:meta])* $name:ident { $($key:ident: $kind:ty = $read:expr,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct $name {
            $(pub $key: Option<Option<$kind>>,)+
        }

        impl $name {
            pub const KEYS: &[&str] = &[$(stringify!($key),)+];

            /// Reads the value of `key` from `map`. False, with nothing read, if that is not one of ours.
            pub fn read_key<'de, A: serde::de::MapAccess<'de>>(&mut self, key: &str, map: &mut A) -> Result<bool, A::Error> {
                match key {
                    $(stringify!($key) => {
                        struct Checked($kind);
                        impl<'de> serde::Deserialize<'de> for Checked {
                            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                                $read(from).map(Self)
                            }
                        }
                        self.$key = Some(map.next_value::<Option<Checked>>()?.map(|checked| checked.0));
                    })+
                    _ => return Ok(false),
                }
                Ok(true)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                struct Table;
                impl<'de> serde::de::Visitor<'de> for Table {
                    type Value = $name;
                    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                        f.write_str("keys with values")
                    }
                    fn visit_map<A: serde::de::MapAccess<'de>>(self, mut map: A) -> Result<$name, A::Error> {
                        let mut all = $name::default();
                        while let Some(key) = map.next_key_seed($crate::control::values::Key($name::KEYS))? {
                            all.read_key(key, &mut map)?;
                        }
                        Ok(all)
                    }
                }
                from.deserialize_map(Table)
            }
        }
    };
}
pub(super) use settable;

/// Reads a key that must be one of these, so that an error is laid at the key's own line.
pub struct Key(pub &'static [&'static str]);

impl<'de> de::DeserializeSeed<'de> for Key {
    type Value = &'static str;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<&'static str, D::Error> {
        let key = String::deserialize(from)?;
        self.0.iter().copied().find(|known| *known == key).ok_or_else(|| Error::unknown_field(&key, self.0))
    }
}
