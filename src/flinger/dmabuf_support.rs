//! What clients that draw on a GPU are offered.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::PathBuf,
};

use crate::{compose::vulkan::Renderer, wayland::DmabufSupport};

pub(super) fn dmabuf_support(renderer: &Renderer) -> DmabufSupport {
    let (adapter, imports) = (&renderer.device().adapter, renderer.imports().clone());
    let formats = imports.formats();
    // A device without a node of its own, as lavapipe is, reads linear buffers from any.
    let ours = |(_, number): &(PathBuf, u64)| adapter.render_node.is_none_or(|own| own == *number);
    let nodes: Vec<_> = render_nodes().into_iter().filter(|node| ours(node) && !formats.is_empty()).collect();
    DmabufSupport {
        formats,
        import: Box::new(move |dmabuf| imports.check(dmabuf).map_err(|error| error.to_string())),
        device: adapter.render_node.or(adapter.primary_node).or(nodes.first().map(|(_, number)| *number)),
        render_nodes: nodes
            .iter()
            .flat_map(|(path, _)| File::options().read(true).write(true).open(path))
            .map(Into::into)
            .collect(),
    }
}

fn render_nodes() -> Vec<(PathBuf, u64)> {
    let entries = fs::read_dir("/dev/dri").into_iter().flatten().flatten();
    let render = entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"renderD"));
    let mut nodes: Vec<_> =
        render.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?.rdev()))).collect();
    nodes.sort();
    nodes
}
