//! The compositor's state, as `ctl` shows it.

use serde_json::{Value, json};

use super::{DisplayDevice, Flinger, record::Recording, scripts::Draft};
use crate::{
    control::{
        BlameCounts, DisplayReport, FrameStats, FrameTimes, LatencyReport, LayerRef, LayerReport,
        Percentiles, Power, StatsReport,
    },
    geometry::{Affine, RectF},
    scene::{Content, Inherited, LayerId, Parent, Part, Placed, StackId},
    timing::{Blame, ClientKey, LayerFrame, Nanos, Record, SECOND, Timeline, percentile},
};

const RATE_WINDOW: Nanos = 2 * SECOND;

impl Flinger {
    pub(super) fn find_layer(&self, wanted: &LayerRef) -> Result<LayerId, String> {
        Draft::new(self).find(wanted)
    }

    /// Visits every mapped layer, in the reverse of the order in which they are listed.
    fn visit_layers(&self, mut visit: impl FnMut(&Placed, StackId)) {
        for stack in self.scene.stacks().into_iter().rev() {
            self.scene.walk(stack, &Inherited::root(Affine::IDENTITY), |placed| {
                if placed.part == Part::Body && placed.mirrors.is_empty() && placed.state.mapped {
                    visit(&placed, stack);
                }
            });
        }
    }

    /// Stack by stack, and front to back.
    pub(super) fn listed_layers(&self) -> Vec<LayerId> {
        let mut ids = Vec::new();
        self.visit_layers(|placed, _| ids.push(placed.id));
        ids.reverse();
        ids
    }

    pub(super) fn report_layers(&self) -> Vec<LayerReport> {
        let mut reports = Vec::new();
        self.visit_layers(|placed, stack| reports.push(self.report_layer(placed, stack)));
        reports.reverse();
        reports
    }

    fn report_layer(&self, &Placed { id, layer, state, frame, .. }: &Placed, stack: StackId) -> LayerReport {
        let surface = self.wayland.describe(id);
        let (kind, area) = match layer.content {
            Content::Surface => {
                (surface.as_ref().map_or("surface", |surface| surface.role), Some(layer.size().rect().into()))
            }
            Content::Image => ("image", Some(layer.size().rect().into())),
            Content::Color(_) => ("color", frame),
            Content::Container => ("container", frame),
            Content::MirrorOfLayer(_) | Content::MirrorOfStack(..) => ("mirror", frame),
        };
        let area = state.to_target.map(area.unwrap_or(RectF::new(0.0, 0.0, 0.0, 0.0)));
        let [left, top, right, bottom] =
            [area.left, area.top, area.right, area.bottom].map(|edge| (edge + 0.5).floor() as i32);
        LayerReport {
            id: id.0,
            name: layer.name.clone(),
            kind: kind.into(),
            parent: if let Parent::Layer(parent) = layer.parent() { Some(parent.0) } else { None },
            stack: stack.0,
            position: [left, top],
            size: [right.saturating_sub(left), bottom.saturating_sub(top)],
            z: layer.z(),
            shown: self.displays.iter().any(|display| display.shown.contains(&id)),
            focused: surface.as_ref().is_some_and(|surface| surface.focused),
            pid: surface.as_ref().and_then(|surface| surface.client.pid),
            app_id: surface.as_ref().and_then(|surface| surface.app_id.clone()),
            title: surface.and_then(|surface| surface.title),
            visible: state.visible,
            alpha: state.alpha,
            secure: state.secure,
        }
    }

    pub(super) fn report_displays(&self) -> Vec<DisplayReport> {
        self.displays.iter().map(|display| self.report_display(display)).collect()
    }

    pub(super) fn report_display(&self, display: &DisplayDevice) -> DisplayReport {
        let (DisplayDevice { info, settings, .. }, source) = (display, display.projection().source);
        DisplayReport {
            name: info.name.clone(),
            backend: self.backend.backend_name(info.id).into(),
            width: info.mode.size.width,
            height: info.mode.size.height,
            refresh_hz: info.mode.hertz(),
            transform: settings.transform,
            power: if settings.powered { Power::On } else { Power::Off },
            stack: settings.stack.0,
            modes: info.modes.iter().map(ToString::to_string).collect(),
            vsync_source: info.vsync_source.into(),
            scale: settings.scale,
            source: [source.left, source.top, source.size().width, source.size().height],
            color_matrix: settings.color_matrix.map(|matrix| bytemuck::cast(matrix.0)),
            secure: display.is_secure(),
        }
    }

    pub(super) fn report_stats(&self) -> StatsReport {
        let now = self.clock.now();
        let display =
            |display: &DisplayDevice| stats(None, display.info.name.clone(), &display.timeline, now);
        let layer = |layer: LayerReport| {
            Some(stats(Some(layer.id), layer.name, &self.pacing.track(LayerId(layer.id))?.timeline, now))
        };
        StatsReport {
            displays: self.displays.iter().map(display).collect(),
            layers: self.report_layers().into_iter().filter_map(layer).collect(),
        }
    }

    pub(super) fn report_latency(&self, layer: &LayerRef) -> Result<LatencyReport, String> {
        let layer = self.find_layer(layer)?;
        // As on Android, a frame that asked for no time wanted the moment that it was queued.
        let times = |frame: &LayerFrame| FrameTimes {
            desired_ns: frame.desired.unwrap_or(frame.committed),
            presented_ns: frame.presented(),
            ready_ns: frame.ready,
        };
        Ok(LatencyReport {
            period_ns: self.scheduler(self.pace_of(layer)).model().period(),
            frames: self
                .pacing
                .track(layer)
                .into_iter()
                .flat_map(|track| track.timeline.recent())
                .map(times)
                .collect(),
        })
    }

    pub(super) fn dump(&self) -> Value {
        let device = self.renderer.device();
        let (allocations, used_bytes, reserved_bytes) = device.memory_use();
        let connections = self.requests.listeners.values().map(|listener| {
            json!({"display": listener.display, "rate": listener.connection.rate(), "events_lost": listener.lost})
        });
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "timing": format!("{:?}", self.policy).to_lowercase(),
            "device": {
                "name": device.adapter.name,
                "driver": device.adapter.driver,
                "frames_in_flight": self.renderer.frames_in_flight(),
                "uploaded_bytes": self.renderer.uploaded_bytes(),
            },
            "memory": {
                "textures": self.renderer.texture_count(),
                "allocations": allocations,
                "used_bytes": used_bytes,
                "reserved_bytes": reserved_bytes,
            },
            "displays": self.displays.iter().map(|display| self.dump_display(display)).collect::<Value>(),
            "connections": {"wayland": self.wayland.client_count(), "control": self.control.connection_count(), "vsync": connections.collect::<Value>()},
            "recordings": self.recordings.iter().map(Recording::dump).collect::<Value>(),
            "surfaces": self.wayland.surface_count(),
            "transactions_held": self.queue.held_count(),
            "layers_in_scene": self.scene.layers().count(),
            "layers": self.report_layers().iter().map(|layer| self.dump_layer(layer)).collect::<Value>(),
        })
    }

    fn dump_display(&self, display: &DisplayDevice) -> Value {
        let (scheduler, model) = (&display.scheduler, display.scheduler.model());
        let client =
            |(key, work, lead): (ClientKey, _, _)| json!({"client": key.0, "work_ns": work, "lead_ns": lead});
        let mut dump = json!(self.report_display(display));
        dump["model"] = json!({
            "period_ns": model.period(),
            "next_vsync_ns": model.after(self.clock.now()).time,
            "samples": model.sample_count(),
            "error_ns": model.error(),
            "locked": model.is_locked(),
            "hardware_vsync": display.hardware_vsync,
        });
        dump["compose_cost_ns"] = scheduler.compose_cost().into();
        dump["compose_lead_ns"] = scheduler.compose_lead().into();
        dump["clients"] = scheduler.clients().map(client).collect();
        dump["buffer_queue"] = self.backend.buffer_states(display.id()).into();
        dump
    }

    fn dump_layer(&self, report: &LayerReport) -> Value {
        let (id, mut dump) = (LayerId(report.id), json!(report));
        dump["client"] = json!(self.wayland.describe(id).map(|surface| surface.client.key.0));
        if let Some((layer, buffer)) =
            self.scene.layer(id).and_then(|layer| Some((layer, layer.buffer.as_ref()?)))
        {
            dump["buffer"] = json!({
                "size": [buffer.size.width, buffer.size.height],
                "format": buffer.format,
                "transform": layer.mapping.transform,
                "scale": layer.mapping.scale,
            });
        }
        let plane = self.displays.iter().find_map(|display| display.planes.role_of(id));
        dump["wl_surface"] = json!(self.wayland.protocol_id(id));
        dump["plane"] = json!(plane.map(|role| format!("{role:?}").to_lowercase()));
        dump["commits_queued"] = self.pacing.track(id).map_or(0, |track| track.queued()).into();
        dump["callbacks_waiting"] = self.pacing.callbacks_waiting(id).into();
        dump
    }
}

fn stats<R: Record>(id: Option<u64>, name: String, timeline: &Timeline<R>, now: Nanos) -> FrameStats {
    let mut latencies: Vec<_> = timeline.recent().iter().map(R::latency).collect();
    latencies.sort_unstable();
    let at = |percent| percentile(&latencies, percent).map(|nanos| (nanos / 1000) as f64 / 1000.0);
    let latency_ms = || Some(Percentiles { p50: at(50)?, p90: at(90)?, p99: at(99)?, max: at(100)? });
    let blamed = |cause| timeline.late.get(&cause).copied().unwrap_or(0);
    FrameStats {
        id,
        name,
        fps: (timeline.rate(now, RATE_WINDOW) * 100.0).round() / 100.0,
        presented: timeline.presented,
        discarded: timeline.discarded,
        late: timeline.late.values().sum(),
        blame: BlameCounts {
            client: blamed(Blame::Client),
            compositor_cpu: blamed(Blame::CompositorCpu),
            gpu: blamed(Blame::Gpu),
            display: blamed(Blame::Display),
            prediction: blamed(Blame::Prediction),
            buffer_stuffing: blamed(Blame::BufferStuffing),
        },
        latency_ms: latency_ms(),
    }
}
