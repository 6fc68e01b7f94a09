//! `zwlr_output_configuration_v1`: clients' requests to configure displays.

use std::sync::{Arc, Mutex};

use smithay::reexports::{
    wayland_protocols_wlr::{
        output_management::v1::server::{
            zwlr_output_configuration_head_v1::{self as head, ZwlrOutputConfigurationHeadV1},
            zwlr_output_configuration_v1::{Error, Request, ZwlrOutputConfigurationV1},
            zwlr_output_head_v1::{AdaptiveSyncState, ZwlrOutputHeadV1},
        },
        output_power_management::v1::server::zwlr_output_power_v1::ZwlrOutputPowerV1,
    },
    wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource, WEnum},
};

use super::heads::{Head, HeadName, Heads, ModeOf};
use crate::{
    geometry::{Size, Transform},
    mode::ModeRequest,
    wayland::{Server, State, connection::client::ClientState, global::lock},
};

/// The step of a fixed-point number in the protocol.
const SCALE_STEP: f64 = 1.0 / 256.0;

/// The changes that a client asks for on one display.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HeadChange {
    pub powered: Option<bool>,
    pub mode: Option<ModeRequest>,
    pub transform: Option<Transform>,
    pub scale: Option<f64>,
}

/// Changes by display, to be made all together or not at all.
pub struct OutputRequest {
    pub changes: Vec<(String, HeadChange)>,
    /// The client only asks whether the changes would work.
    pub is_test: bool,
    pub(super) requester: Requester,
}

pub(super) enum Requester {
    Configuration(ZwlrOutputConfigurationV1, u32),
    PowerControl(ZwlrOutputPowerV1),
}

pub(super) struct PendingConfiguration {
    serial: u32,
    /// `None` once the configuration has been applied or tested.
    heads: Mutex<Option<Vec<Arc<PendingHead>>>>,
}

struct PendingHead {
    name: String,
    settings: Mutex<HeadSettings>,
}

#[derive(Default)]
struct HeadSettings {
    change: HeadChange,
    position: Option<(i32, i32)>,
    adaptive_sync: Option<AdaptiveSyncState>,
}

impl OutputRequest {
    pub fn answer(self, result: Result<(), String>) {
        let client = match &self.requester {
            Requester::Configuration(configuration, _) => configuration.client(),
            Requester::PowerControl(control) => control.client(),
        };
        if let (Err(problem), Some(client), false) = (&result, client, self.is_test) {
            ClientState::of(&client)
                .warn_once(format_args!("refused a client's display settings: {problem}"));
        }
        match (self.requester, result) {
            (Requester::Configuration(configuration, _), Ok(())) => configuration.succeeded(),
            (Requester::Configuration(configuration, _), Err(_)) => configuration.failed(),
            (Requester::PowerControl(control), Err(_)) => control.failed(),
            (Requester::PowerControl(_), Ok(())) => {}
        }
    }
}

impl Server {
    /// Cancels a request that is based on an older state of the heads, and returns any other.
    /// Call [`Self::update_heads`] first.
    pub fn cancel_if_stale(&self, request: OutputRequest) -> Option<OutputRequest> {
        match &request.requester {
            Requester::Configuration(stale, serial)
                if *serial != self.state.output_protocols.heads.serial =>
            {
                stale.cancelled();
                None
            }
            _ => Some(request),
        }
    }
}

impl PendingConfiguration {
    pub fn new(serial: u32) -> Self {
        Self { serial, heads: Mutex::new(Some(Vec::new())) }
    }
}

impl PendingHead {
    fn new(head: &ZwlrOutputHeadV1, powered: bool) -> Arc<Self> {
        let name = head.data::<HeadName>().map(|name| name.0.clone()).unwrap_or_default();
        let change = HeadChange { powered: Some(powered), ..Default::default() };
        Arc::new(Self { name, settings: Mutex::new(HeadSettings { change, ..Default::default() }) })
    }

    /// Tools send back everything that they were told, and only what differs is a change.
    fn diff(&self, head: &Head) -> Result<HeadChange, String> {
        let HeadSettings { change, position, adaptive_sync } = &*lock(&self.settings);
        // No position is sent for a display that is off, so a tool can only guess one.
        if head.powered && position.is_some_and(|position| position != (head.left, 0)) {
            return Err(format!("{} cannot be moved: displays lie side by side", self.name));
        }
        if *adaptive_sync == Some(AdaptiveSyncState::Enabled) {
            return Err(format!("{} cannot have adaptive sync", self.name));
        }
        Ok(HeadChange {
            powered: change.powered.filter(|&powered| powered != head.powered),
            mode: change.mode.filter(|mode| mode.or_rate(head.mode().millihertz) != head.mode()),
            transform: change.transform.filter(|&transform| transform != head.info.transform),
            scale: change.scale.filter(|scale| (scale - head.info.scale).abs() >= SCALE_STEP),
        })
    }
}

fn changes(pending_heads: &[Arc<PendingHead>], heads: &Heads) -> Result<Vec<(String, HeadChange)>, String> {
    let change = |pending: &Arc<PendingHead>| {
        let head = heads.named(&pending.name).ok_or_else(|| format!("{} has gone", pending.name))?;
        Ok((pending.name.clone(), pending.diff(head)?))
    };
    pending_heads.iter().map(change).collect()
}

impl State {
    fn configure_outputs(
        &mut self,
        configuration: &ZwlrOutputConfigurationV1,
        serial: u32,
        pending_heads: &[Arc<PendingHead>],
        is_test: bool,
    ) {
        let heads = &self.output_protocols.heads;
        if serial != heads.serial {
            return configuration.cancelled();
        }
        let is_unconfigured =
            |head: &&Head| pending_heads.iter().all(|pending| pending.name != head.info.name);
        if let Some(head) = heads.all.iter().find(is_unconfigured) {
            let message = format!("{} is neither enabled nor disabled", head.info.name);
            return configuration.post_error(Error::UnconfiguredHead, message);
        }
        let request = OutputRequest {
            changes: Vec::new(),
            is_test,
            requester: Requester::Configuration(configuration.clone(), serial),
        };
        match changes(pending_heads, heads) {
            Ok(changes) => self
                .events
                .push(crate::wayland::Event::ConfigureOutputs(OutputRequest { changes, ..request })),
            Err(problem) => request.answer(Err(problem)),
        }
    }
}

impl Dispatch<ZwlrOutputConfigurationV1, PendingConfiguration> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        configuration: &ZwlrOutputConfigurationV1,
        request: Request,
        pending: &PendingConfiguration,
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        let is_test = matches!(request, Request::Test);
        let head = match request {
            Request::EnableHead { id, head } => {
                let head = PendingHead::new(&head, true);
                init.init(id, head.clone());
                Some(head)
            }
            Request::DisableHead { head } => Some(PendingHead::new(&head, false)),
            Request::Apply | Request::Test => None,
            _ => return,
        };
        let mut slot = lock(&pending.heads);
        match (head, &mut *slot) {
            (_, None) => {
                configuration.post_error(Error::AlreadyUsed, "it has been applied or tested already")
            }
            (Some(head), Some(heads)) if heads.iter().any(|other| other.name == head.name) => configuration
                .post_error(Error::AlreadyConfiguredHead, format!("{} is given twice", head.name)),
            (Some(head), Some(heads)) => heads.push(head),
            (None, Some(heads)) => {
                state.configure_outputs(configuration, pending.serial, heads, is_test);
                *slot = None;
            }
        }
    }
}

type HeadError = (head::Error, &'static str);

fn set_once<T>(slot: &mut Option<T>, value: Option<T>, invalid: HeadError) -> Result<(), HeadError> {
    match slot.replace(value.ok_or(invalid)?) {
        None => Ok(()),
        Some(_) => Err((head::Error::AlreadySet, "each property can be set only once")),
    }
}

impl PendingHead {
    fn set(&self, request: head::Request) -> Result<(), HeadError> {
        use head::{Error, Request};
        let HeadSettings { change, position, adaptive_sync } = &mut *lock(&self.settings);
        match request {
            Request::SetMode { mode } => {
                let own = mode.data::<ModeOf>().filter(|mode| mode.0 == self.name);
                let mode =
                    own.map(|own| ModeRequest { size: own.1.size, millihertz: Some(own.1.millihertz) });
                set_once(&mut change.mode, mode, (Error::InvalidMode, "the mode is another head's"))
            }
            Request::SetCustomMode { width, height, refresh } => {
                let millihertz = (refresh > 0).then_some(refresh as u32);
                let mode = (width > 0 && height > 0 && refresh >= 0)
                    .then_some(ModeRequest { size: Size::new(width, height), millihertz });
                set_once(
                    &mut change.mode,
                    mode,
                    (Error::InvalidCustomMode, "a mode cannot be empty or negative"),
                )
            }
            Request::SetPosition { x, y } => match position.replace((x, y)) {
                None => Ok(()),
                Some(_) => Err((Error::AlreadySet, "the position has been set already")),
            },
            Request::SetTransform { transform } => {
                let transform = Transform::ALL.get(u32::from(transform) as usize).copied();
                set_once(&mut change.transform, transform, (Error::InvalidTransform, "transforms are 0 to 7"))
            }
            Request::SetScale { scale } => {
                let scale = (scale > 0.0).then_some(scale);
                set_once(&mut change.scale, scale, (Error::InvalidScale, "a scale must be above zero"))
            }
            Request::SetAdaptiveSync { state } => {
                let state = if let WEnum::Value(state) = state { Some(state) } else { None };
                set_once(adaptive_sync, state, (Error::InvalidAdaptiveSyncState, "adaptive sync is 0 or 1"))
            }
            _ => Ok(()),
        }
    }
}

impl Dispatch<ZwlrOutputConfigurationHeadV1, Arc<PendingHead>> for State {
    fn request(
        _: &mut Self,
        _: &Client,
        resource: &ZwlrOutputConfigurationHeadV1,
        request: head::Request,
        pending: &Arc<PendingHead>,
        _: &DisplayHandle,
        _: &mut DataInit<Self>,
    ) {
        if let Err((code, message)) = pending.set(request) {
            resource.post_error(code, message);
        }
    }
}
