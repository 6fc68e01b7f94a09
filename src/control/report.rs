//! What the compositor answers. Scripts rely on these names: add to them, and never change one.

use serde::{Deserialize, Serialize};

use super::Power;
use crate::geometry::Transform;

#[derive(Debug, Serialize, Deserialize)]
pub struct LayerReport {
    pub id: u64,
    pub name: String,
    pub kind: String,
    pub parent: Option<u64>,
    pub stack: u32,
    /// Of the top left corner, in the stack.
    pub position: [i32; 2],
    pub size: [i32; 2],
    pub z: i32,
    /// Whether any of it is on a display that is on.
    pub shown: bool,
    pub focused: bool,
    pub app_id: Option<String>,
    pub title: Option<String>,
    pub pid: Option<i32>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DisplayReport {
    pub name: String,
    pub backend: String,
    pub width: i32,
    pub height: i32,
    pub refresh_hz: f64,
    pub transform: Transform,
    pub power: Power,
    pub stack: u32,
    pub modes: Vec<String>,
    pub vsync_source: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct StatsReport {
    pub displays: Vec<FrameStats>,
    pub layers: Vec<FrameStats>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct FrameStats {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    pub name: String,
    pub fps: f64,
    pub presented: u64,
    pub discarded: u64,
    pub late: u64,
    pub blame: BlameCounts,
    pub latency_ms: Option<Percentiles>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct BlameCounts {
    pub client: u64,
    pub compositor_cpu: u64,
    pub gpu: u64,
    pub display: u64,
    pub prediction: u64,
    pub buffer_stuffing: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LatencyReport {
    pub period_ns: i64,
    /// Oldest first.
    pub frames: Vec<FrameTimes>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct FrameTimes {
    pub desired_ns: i64,
    pub presented_ns: i64,
    pub ready_ns: i64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct VsyncReport {
    pub timestamp_ns: i64,
    pub counter: i64,
    pub deadline_ns: i64,
    pub expected_present_ns: i64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ScreenshotReport {
    pub width: i32,
    pub height: i32,
    pub png_base64: String,
}
