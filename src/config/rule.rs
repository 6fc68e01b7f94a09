//! A `[[rule]]`: which windows, and what to set on them, side by side in one table.

use std::{fmt, sync::LazyLock};

use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, Visitor},
};

use crate::control::{Properties, values::Key};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rule {
    pub app_id: Option<String>,
    pub title: Option<String>,
    pub properties: Properties,
}

impl<'de> Deserialize<'de> for Rule {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Rule {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a table under [[rule]]")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut table: A) -> Result<Self, A::Error> {
        static KEYS: LazyLock<Vec<&str>> =
            LazyLock::new(|| [&["app_id", "title"], Properties::KEYS].concat());
        while let Some(key) = table.next_key_seed(Key(&KEYS))? {
            match key {
                "app_id" => self.app_id = table.next_value()?,
                "title" => self.title = table.next_value()?,
                _ => {
                    self.properties.read_key(key, &mut table)?;
                }
            }
        }
        self.properties.check().map(|()| self).map_err(Error::custom)
    }
}
