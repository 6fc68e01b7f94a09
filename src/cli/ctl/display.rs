//! `ctl display`.

use clap::builder::BoolishValueParser;
use serde_json::{Map, Value, json};

use super::{Ctl, numbers};
use crate::{
    cli::print,
    control::{DisplayReport, Power},
    geometry::Transform,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a headless or a virtual display, and print its name
    Add {
        /// [default: HEADLESS-N or VIRTUAL-N]
        name: Option<String>,
        /// Compose it only for those who record or capture it, with secure layers black
        #[arg(long = "virtual")]
        is_virtual: bool,
        #[command(flatten)]
        settings: Settings,
    },
    /// Remove a headless or a virtual display
    Remove { name: String },
    /// Change a display
    Set {
        name: String,
        #[command(flatten)]
        settings: Settings,
    },
}

#[derive(clap::Args)]
pub struct Settings {
    /// Its size and rate
    #[arg(long, value_name = "WxH[@HZ]")]
    mode: Option<String>,
    /// Turns are anticlockwise
    #[arg(long)]
    transform: Option<Transform>,
    /// Pixels to one unit of its layer stack, such as 1.5
    #[arg(long, value_parser = super::parse_finite)]
    scale: Option<f64>,
    /// The part of the stack that it shows, or none for the usual
    #[arg(long, value_name = "X,Y,W,H", allow_hyphen_values = true)]
    source: Option<String>,
    /// The layer stack that it shows; two displays on one stack mirror it
    #[arg(long, value_name = "N")]
    stack: Option<u32>,
    #[arg(long)]
    power: Option<Power>,
    /// none, night-light, grayscale, invert, [simulate-]protanopia, deuteranopia or tritanopia; or 9 or 12 numbers
    #[arg(long, alias = "colour-matrix", value_name = "PRESET|N,N,...", allow_hyphen_values = true)]
    color_matrix: Option<String>,
    /// Whether secure layers show on it
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    secure: Option<bool>,
}

impl Settings {
    fn into_request(self, command: &str, name: Option<String>) -> Map<String, Value> {
        let word_or_numbers = |text: String| match numbers(&text) {
            _ if text == "none" => Value::Null,
            Ok(numbers) => json!(numbers),
            Err(_) => json!(text),
        };
        let keys = [
            ("command", Some(json!(command))),
            ("display", name.map(Value::from)),
            ("mode", self.mode.map(Value::from)),
            ("transform", self.transform.map(|transform| json!(transform))),
            ("scale", self.scale.map(Value::from)),
            ("source", self.source.map(word_or_numbers)),
            ("stack", self.stack.map(Value::from)),
            ("power", self.power.map(|power| json!(power))),
            ("color_matrix", self.color_matrix.map(word_or_numbers)),
            ("secure", self.secure.map(Value::from)),
        ];
        keys.into_iter().filter_map(|(key, value)| Some((key.into(), value?))).collect()
    }
}

impl Ctl {
    pub(super) fn display(&mut self, command: Command) -> anyhow::Result<()> {
        match command {
            Command::Add { name, is_virtual, settings } => {
                let mut request = settings.into_request("add-display", name);
                request.insert("virtual".into(), is_virtual.into());
                self.show(&request.into(), |display: &DisplayReport| print::line(&display.name))
            }
            Command::Remove { name } => {
                self.client.call(&json!({"command": "remove-display", "display": name}))
            }
            Command::Set { name, settings } => {
                self.client.call(&settings.into_request("set-display", Some(name)))
            }
        }
    }
}
