use serde::{Deserialize, Serialize};

use super::{Power, injection::Injection};
use crate::geometry::Transform;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Request {
    Layers {},
    Displays {},
    Stats {},
    Dump {},
    Latency {
        layer: LayerRef,
    },
    Screenshot {
        display: Option<String>,
        layer: Option<LayerRef>,
    },
    Wait {
        app_id: Option<String>,
        still_ms: Option<u32>,
        timeout_ms: Option<u32>,
    },
    Vsync {
        display: Option<String>,
        rate: Option<u32>,
        count: Option<u64>,
    },
    SetDisplay {
        display: String,
        mode: Option<String>,
        transform: Option<Transform>,
        power: Option<Power>,
    },
    #[serde(skip)]
    Inject(Injection),
}

impl Request {
    pub(super) fn parse(text: &[u8]) -> serde_json::Result<Self> {
        let value: serde_json::Value = serde_json::from_slice(text)?;
        match value["command"].as_str() {
            Some(command) if Injection::COMMANDS.contains(&command) => {
                serde_json::from_value(value).map(Self::Inject)
            }
            _ => serde_json::from_value(value),
        }
    }
}

/// A layer's id or its name. A string of digits is tried as both.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a layer is given by its id or its name")]
pub enum LayerRef {
    Id(u64),
    Name(String),
}

/// Every line from the compositor.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Reply<T> {
    Ok(T),
    Error(String),
}
