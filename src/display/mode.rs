use std::{fmt, str::FromStr};

use crate::{geometry::Size, timing::Nanos};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    pub size: Size,
    pub millihertz: u32,
}

impl Mode {
    pub fn period(self) -> Nanos {
        (1e12 / f64::from(self.millihertz.max(1))).round() as Nanos
    }

    pub fn hertz(self) -> f64 {
        f64::from(self.millihertz) / 1000.0
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}@{}", self.size.width, self.size.height, self.hertz())
    }
}

/// `WxH` or `WxH@HZ`, as a user writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModeRequest {
    pub size: Size,
    pub millihertz: Option<u32>,
}

impl ModeRequest {
    /// For a display that can have any mode.
    pub fn or_rate(self, millihertz: u32) -> Mode {
        Mode { size: self.size, millihertz: self.millihertz.unwrap_or(millihertz) }
    }
}

impl FromStr for ModeRequest {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (size, rate) = text.split_once('@').map_or((text, None), |(size, rate)| (size, Some(rate)));
        let side = |text: &str| text.parse::<i32>().ok().filter(|side| *side > 0);
        let (width, height) = size
            .split_once(['x', 'X'])
            .and_then(|(width, height)| side(width).zip(side(height)))
            .ok_or("expected WIDTHxHEIGHT or WIDTHxHEIGHT@HZ, such as 1920x1080@59.94")?;
        let millihertz = |rate: &str| match rate.to_lowercase().trim_end_matches("hz").parse::<f64>() {
            Ok(hertz) if (1.0..=1000.0).contains(&hertz) => Ok((hertz * 1000.0).round() as u32),
            _ => Err(format!("the refresh rate must be from 1 to 1000 Hz, not {rate:?}")),
        };
        Ok(Self { size: Size::new(width, height), millihertz: rate.map(millihertz).transpose()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_read_back_as_they_were_written() {
        for text in ["1920x1080@59.94", "1x1@1", "640x480@1000"] {
            assert_eq!(text.parse::<ModeRequest>().unwrap().or_rate(0).to_string(), text);
        }
        assert_eq!("800x600".parse::<ModeRequest>().unwrap().or_rate(60_000).to_string(), "800x600@60");
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "1920", "0x10", "-1x5", "axb", "9x9@", "9x9@0", "9x9@1001", "9x9@nan", "9x9@inf"] {
            assert!(text.parse::<ModeRequest>().is_err(), "{text}");
        }
    }
}
