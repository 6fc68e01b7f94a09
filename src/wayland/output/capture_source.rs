//! `ext_output_image_capture_source_manager_v1`.

use smithay::reexports::{
    wayland_protocols::ext::image_capture_source::v1::server::{
        ext_image_capture_source_v1::ExtImageCaptureSourceV1,
        ext_output_image_capture_source_manager_v1::{
            ExtOutputImageCaptureSourceManagerV1 as Manager, Request,
        },
    },
    wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource},
};

use crate::wayland::{
    State,
    connection::client::is_privileged,
    global::{no_requests, simple_global},
};

simple_global!(Manager, if is_privileged);

pub(super) fn advertise(handle: &DisplayHandle) {
    handle.create_global::<State, Manager, _>(1, ());
}

/// The name of the source's display, or `None` if that had gone when the source was created.
struct SourceData(Option<String>);

pub(super) fn display_of(source: &ExtImageCaptureSourceV1) -> Option<&str> {
    source.data::<SourceData>()?.0.as_deref()
}

impl Dispatch<Manager, ()> for State {
    fn request(
        state: &mut Self,
        _: &Client,
        _: &Manager,
        request: Request,
        _: &(),
        _: &DisplayHandle,
        init: &mut DataInit<Self>,
    ) {
        if let Request::CreateSource { source, output } = request {
            init.init(source, SourceData(state.output_info(&output).map(|info| info.name.clone())));
        }
    }
}

no_requests!(ExtImageCaptureSourceV1, SourceData);
