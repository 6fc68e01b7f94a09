//! Sharing out a card's CRTCs and planes among its connectors.

use std::io;

use drm::control::{
    AtomicCommitFlags, Device as _, PlaneType, RawResourceHandle, ResourceHandles, connector, crtc, plane,
};

use super::{
    Node,
    properties::{AtomicRequest, Properties},
};
use crate::buffer::Dmabuf;

/// Overlays can often serve any CRTC, so the first display must leave some for the next.
const MAX_OVERLAYS: usize = 4;

pub(super) struct Plane {
    pub properties: Properties,
    /// Each a fourcc and a modifier.
    pub formats: Vec<(u32, u64)>,
    info: plane::Info,
}

/// A connector, a CRTC and planes: all that one display needs to itself.
pub(super) struct Pipe {
    pub connector: connector::Handle,
    pub crtc: crtc::Handle,
    pub connector_properties: Properties,
    pub crtc_properties: Properties,
    /// The primary, then overlays from back to front, then the cursor if there is one.
    pub planes: Vec<Plane>,
}

impl Plane {
    fn read(node: &Node, handle: plane::Handle) -> io::Result<Self> {
        let info = node.get_plane(handle)?;
        let properties = Properties::of(node, handle)?;
        let listed = properties.value("IN_FORMATS").and_then(|blob| node.get_property_blob(blob).ok());
        let linear = || info.formats().iter().map(|&format| (format, Dmabuf::LINEAR)).collect();
        let formats = listed.and_then(|blob| parse_formats(&blob)).filter(|all| !all.is_empty());
        Ok(Self { formats: formats.unwrap_or_else(linear), properties, info })
    }

    pub fn is(&self, kind: PlaneType) -> bool {
        self.properties.value("type") == Some(kind as u64)
    }

    /// The kernel stacks planes of equal `zpos` by their ids.
    fn height(&self) -> (u64, u32) {
        let unstated = if self.is(PlaneType::Cursor) { u64::MAX } else { self.is(PlaneType::Overlay).into() };
        (self.properties.value("zpos").unwrap_or(unstated), self.properties.object.get())
    }
}

impl Pipe {
    /// Finds a pipe among what `taken` leaves. It prefers the one that drives the connector now.
    pub fn find(node: &Node, connector: connector::Handle, taken: &[&Pipe]) -> io::Result<Self> {
        let resources = node.resource_handles()?;
        let connector_properties = Properties::of(node, connector)?;
        let mut crtcs = Vec::new();
        for &encoder in node.get_connector(connector, false)?.encoders() {
            crtcs.extend(resources.filter_crtcs(node.get_encoder(encoder)?.possible_crtcs()));
        }
        crtcs.retain(|&crtc| !holds(taken, crtc));
        crtcs.sort_by_key(|&crtc| connector_properties.value("CRTC_ID") != Some(u32::from(crtc).into()));
        for crtc in crtcs {
            if let Some(planes) = planes_for(node, &resources, crtc, taken)? {
                let crtc_properties = Properties::of(node, crtc)?;
                return Ok(Self { connector, crtc, connector_properties, crtc_properties, planes });
            }
        }
        Err(io::Error::other("the card has no CRTC left for it"))
    }

    pub fn objects(&self) -> impl Iterator<Item = RawResourceHandle> {
        let planes = self.planes.iter().map(|plane| plane.properties.object);
        [self.connector.into(), self.crtc.into()].into_iter().chain(planes)
    }
}

fn holds(pipes: &[&Pipe], object: impl Into<RawResourceHandle>) -> bool {
    let object = object.into();
    pipes.iter().flat_map(|pipe| pipe.objects()).any(|other| other == object)
}

fn planes_for(
    node: &Node,
    resources: &ResourceHandles,
    crtc: crtc::Handle,
    taken: &[&Pipe],
) -> io::Result<Option<Vec<Plane>>> {
    let free = node.plane_handles()?.into_iter().filter(|&plane| !holds(taken, plane));
    let mut free = free.map(|plane| Plane::read(node, plane)).collect::<io::Result<Vec<_>>>()?;
    let served = |plane: &Plane| resources.filter_crtcs(plane.info.possible_crtcs());
    free.retain(|plane| served(plane).contains(&crtc));
    free.sort_by_key(|plane| (plane.info.crtc() != Some(crtc), served(plane).len()));
    let mut take = |kind| free.extract_if(.., |plane| plane.is(kind)).next();
    let (Some(primary), cursor) = (take(PlaneType::Primary), take(PlaneType::Cursor)) else {
        return Ok(None);
    };
    // Where `zpos` can be set, another master may have left the planes in any order.
    let cursor = cursor.filter(|cursor| cursor.height() > primary.height());
    let between = primary.height()..cursor.as_ref().map_or((u64::MAX, u32::MAX), Plane::height);
    free.retain(|plane| plane.is(PlaneType::Overlay) && between.contains(&plane.height()));
    free.truncate(MAX_OVERLAYS);
    free.sort_by_key(Plane::height);
    Ok(Some([primary].into_iter().chain(free).chain(cursor).collect()))
}

/// Switches off whatever is on, apart from the `lit` pipes where they are wired as we would wire them,
/// and the `leased` ones. That clears away what another master left, and darkens our own displays.
/// Fails with `EBUSY` while a flip is under way on something to be switched off.
pub(super) fn disable_unused(node: &Node, lit: &[&Pipe], leased: &[&Pipe]) -> io::Result<()> {
    disable_unused_request(node, lit, leased)?
        .commit(node, AtomicCommitFlags::NONBLOCK | AtomicCommitFlags::ALLOW_MODESET)
}

pub(super) fn disable_unused_request(
    node: &Node,
    lit: &[&Pipe],
    leased: &[&Pipe],
) -> io::Result<AtomicRequest> {
    let resources = node.resource_handles()?;
    let mut request = AtomicRequest::default();
    let connectors = resources.connectors().iter().filter_map(|&handle| Properties::of(node, handle).ok());
    let connectors: Vec<_> = connectors.collect();
    let fed_by = |crtc: crtc::Handle| {
        connectors.iter().filter(move |connector| connector.value("CRTC_ID") == Some(u32::from(crtc).into()))
    };
    let wired =
        |pipe: &&Pipe| fed_by(pipe.crtc).map(|connector| connector.object).eq([pipe.connector.into()]);
    let kept: Vec<_> = lit.iter().copied().filter(wired).collect();
    for &crtc in resources.crtcs().iter().filter(|&&crtc| !holds(&kept, crtc) && !holds(leased, crtc)) {
        if node.get_crtc(crtc)?.mode().is_some() {
            request.clear(&Properties::of(node, crtc)?, &["ACTIVE", "MODE_ID"]);
            for connector in fed_by(crtc) {
                request.clear(connector, &["CRTC_ID"]);
            }
        }
    }
    for plane in node.plane_handles()?.into_iter().filter(|&plane| !holds(leased, plane)) {
        if let Some(crtc) = node.get_plane(plane)?.crtc()
            && !kept.iter().any(|pipe| pipe.crtc == crtc && holds(&[pipe], plane))
        {
            request.clear(&Properties::of(node, plane)?, &["FB_ID", "CRTC_ID"]);
        }
    }
    Ok(request)
}

/// Reads a `drm_format_modifier_blob`: a list of formats, and for each modifier a mask over 64 of them.
fn parse_formats(blob: &[u8]) -> Option<Vec<(u32, u64)>> {
    let word = |at: usize| Some(u32::from_ne_bytes(*blob.get(at..)?.first_chunk()?) as usize);
    let long = |at: usize| Some(u64::from_ne_bytes(*blob.get(at..)?.first_chunk()?));
    let formats_at = word(12)?;
    let modifier_count = word(16)?;
    let modifiers_at = word(20)?;
    let mut pairs = Vec::new();
    for entry in (modifiers_at..).step_by(24).take(modifier_count) {
        let mask = long(entry)?;
        let first = word(entry + 8)?;
        let modifier = long(entry + 16)?;
        for bit in (0..64).filter(|bit| mask >> bit & 1 == 1) {
            pairs.push((word(formats_at + (first + bit) * 4)? as u32, modifier));
        }
    }
    Some(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_modifier_goes_with_the_formats_in_its_mask() {
        let words: [u32; 10] = [1, 0, 3, 24, 2, 40, 11, 22, 33, 0];
        let modifier = |mask: u64, first: u32, modifier: u64| {
            [&mask.to_ne_bytes()[..], &first.to_ne_bytes(), &[0; 4], &modifier.to_ne_bytes()].concat()
        };
        let blob = [bytemuck::cast_slice(&words).to_vec(), modifier(0b101, 0, 0), modifier(1, 1, 7)].concat();
        assert_eq!(parse_formats(&blob), Some(vec![(11, 0), (33, 0), (22, 7)]));
        assert_eq!(parse_formats(&blob[..blob.len() - 1]), None);
    }
}
