//! What is plugged in, and its modes.

use std::io;

use drm::control::{self, Device as _, ModeFlags, ModeTypeFlags, connector};

use super::{Node, properties::Properties};
use crate::{backend::Mode, geometry::Size};

#[derive(Clone, PartialEq)]
pub struct Connector {
    pub handle: connector::Handle,
    /// The kernel numbers each kind of connector across all cards, so no two have the same name.
    pub name: String,
    pub state: connector::State,
    /// Whether to take it that a display is there.
    present: bool,
    /// A headset, say, on which a desktop makes no sense.
    pub non_desktop: bool,
    pub millimetres: Size,
    /// The preferred one first.
    pub(super) timings: Vec<control::Mode>,
}

impl Connector {
    /// The connectors as the kernel last saw them. This does not wait for any monitor; [`probe`] does.
    pub fn all(node: &Node) -> io::Result<Vec<Self>> {
        // Those behind a DisplayPort hub can vanish while they are being listed.
        let read = |&handle: &connector::Handle| Self::read(node, handle).ok();
        let mut all: Vec<_> = node.resource_handles()?.connectors().iter().filter_map(read).collect();
        guess_at_unknown(&mut all);
        Ok(all)
    }

    fn read(node: &Node, handle: connector::Handle) -> io::Result<Self> {
        let info = node.get_connector(handle, false)?;
        let (width, height) = info.size().unwrap_or_default();
        let mut timings = info.modes().to_vec();
        timings.sort_by_key(|timing| {
            let preferred = timing.mode_type().contains(ModeTypeFlags::PREFERRED);
            (!preferred, timing.flags().contains(ModeFlags::INTERLACE))
        });
        Ok(Self {
            handle,
            name: format!("{}-{}", info.interface().as_str(), info.interface_id()),
            state: info.state(),
            present: info.state() == connector::State::Connected,
            non_desktop: Properties::of(node, handle)?.value("non-desktop") == Some(1),
            millimetres: Size::new(width as i32, height as i32),
            timings,
        })
    }

    pub fn is_usable(&self) -> bool {
        self.present && !self.timings.is_empty()
    }

    /// The modes, in the order of `timings`.
    pub fn modes(&self) -> Vec<Mode> {
        self.timings.iter().map(mode_of).collect()
    }
}

/// Some outputs, such as composite video, cannot tell. The kernel's advice is to use them if there is no other.
fn guess_at_unknown(all: &mut [Connector]) {
    if !all.iter().any(Connector::is_usable) {
        for connector in all {
            connector.present |= connector.state == connector::State::Unknown;
        }
    }
}

/// Has the kernel ask each monitor who it is, which can take a second. Only a master is obeyed.
pub(super) fn probe(node: &Node) {
    for &handle in node.resource_handles().iter().flat_map(|all| all.connectors()) {
        let _ = node.get_connector(handle, true);
    }
}

/// The kernel's own figure for the rate is rounded to whole hertz.
pub(super) fn mode_of(timing: &control::Mode) -> Mode {
    let twice_if = |flag| 1 + u64::from(timing.flags().contains(flag));
    let scans = twice_if(ModeFlags::DBLSCAN) * u64::from(timing.vscan().max(1));
    let pixels = (u64::from(timing.hsync().2) * u64::from(timing.vsync().2) * scans).max(1);
    let millihertz =
        (u64::from(timing.clock()) * 1_000_000 * twice_if(ModeFlags::INTERLACE) + pixels / 2) / pixels;
    let (width, height) = timing.size();
    // Some virtual displays give no meaningful clock.
    let millihertz = if (1_000..=1_000_000).contains(&millihertz) { millihertz as u32 } else { 60_000 };
    Mode { size: Size::new(width.into(), height.into()), millihertz }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn full_hd(clock: u32, flags: ModeFlags) -> String {
        let hdisplay = 1920;
        let vdisplay = 1080;
        let htotal = 2200;
        let vtotal = 1125;
        let flags = flags.bits();
        let raw = drm_ffi::drm_mode_modeinfo {
            clock,
            hdisplay,
            vdisplay,
            htotal,
            vtotal,
            flags,
            ..Default::default()
        };
        mode_of(&raw.into()).to_string()
    }

    #[test]
    fn a_connector_that_cannot_tell_is_used_only_if_no_other_has_a_display() {
        use connector::State::{Connected, Disconnected, Unknown};
        let usable = |states: [connector::State; 2]| {
            let mut all = states.map(|state| Connector {
                handle: control::from_u32(1).unwrap(),
                name: String::new(),
                state,
                present: state == Connected,
                non_desktop: false,
                millimetres: Size::default(),
                timings: vec![drm_ffi::drm_mode_modeinfo::default().into()],
            });
            guess_at_unknown(&mut all);
            all.map(|connector| connector.is_usable())
        };
        assert_eq!(usable([Disconnected, Unknown]), [false, true]);
        assert_eq!(usable([Connected, Unknown]), [true, false]);
    }

    #[test]
    fn the_rate_comes_from_the_pixel_clock() {
        assert_eq!(full_hd(148_352, ModeFlags::empty()), "1920x1080@59.94");
        assert_eq!(full_hd(74_250, ModeFlags::INTERLACE), "1920x1080@60");
        assert_eq!(full_hd(148_500, ModeFlags::DBLSCAN), "1920x1080@30");
        assert_eq!(full_hd(0, ModeFlags::empty()), "1920x1080@60");
    }
}
