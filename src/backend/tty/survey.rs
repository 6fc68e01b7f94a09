//! What a tty has to offer, found without disturbing whoever is using it.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use drm::control::connector::State;
use rustix::fs::{Access, access};
use serde::Serialize;

use crate::backend::kms::{self, Connector, Node};

#[derive(Debug, Serialize)]
pub struct Survey {
    /// Those that have connectors.
    pub cards: Vec<CardSurvey>,
    /// `seatd` or `logind`, whichever libseat would reach first.
    pub seat_service: Option<&'static str>,
    /// seatd's socket, if it is there and we are not in its group.
    pub forbidden_seatd_socket: Option<PathBuf>,
    pub udev_running: bool,
}

#[derive(Debug, Serialize)]
pub struct CardSurvey {
    pub path: PathBuf,
    /// Why we may not open it ourselves, in which case the rest is unknown. The seat service may still open it.
    pub open_error: Option<String>,
    pub driver: Option<String>,
    pub atomic: Option<bool>,
    pub has_vblank: Option<bool>,
    pub connectors: Vec<ConnectorSurvey>,
}

#[derive(Debug, Serialize)]
pub struct ConnectorSurvey {
    pub name: String,
    /// `connected`, `disconnected`, or `unknown`, which it is until a master has probed it.
    pub status: &'static str,
    pub non_desktop: bool,
    /// The preferred one first.
    pub modes: Vec<String>,
}

pub fn survey() -> Survey {
    let socket = PathBuf::from(env::var_os("SEATD_SOCK").unwrap_or("/run/seatd.sock".into()));
    let seatd = access(&socket, Access::WRITE_OK).is_ok();
    Survey {
        cards: kms::card_paths().into_iter().map(survey_card).collect(),
        seat_service: seatd.then_some("seatd").or(logind_session_has_seat().then_some("logind")),
        forbidden_seatd_socket: (!seatd && socket.exists()).then_some(socket),
        udev_running: crate::backend::udev_is_running(),
    }
}

/// A session over ssh has none.
fn logind_session_has_seat() -> bool {
    let session = env::var_os("XDG_SESSION_ID").map(|id| Path::new("/run/systemd/sessions").join(id));
    let record = session.and_then(|path| fs::read_to_string(path).ok());
    record.is_some_and(|record| record.lines().any(|line| line.starts_with("SEAT=")))
}

fn survey_card(path: PathBuf) -> CardSurvey {
    let opened = Node::without_master(&path);
    let node = opened.as_ref().ok();
    let connectors = node.and_then(|node| Connector::all(node).ok()).unwrap_or_default();
    CardSurvey {
        path,
        open_error: opened.as_ref().err().map(ToString::to_string),
        driver: node.map(Node::driver),
        atomic: node.map(|node| node.enable_atomic().is_ok()),
        has_vblank: node.map(Node::has_vblank),
        connectors: connectors.into_iter().map(survey_connector).collect(),
    }
}

fn survey_connector(connector: Connector) -> ConnectorSurvey {
    ConnectorSurvey {
        status: match connector.state {
            State::Connected => "connected",
            State::Disconnected => "disconnected",
            State::Unknown => "unknown",
        },
        non_desktop: connector.non_desktop,
        modes: connector.modes().iter().map(ToString::to_string).collect(),
        name: connector.name,
    }
}
