//! The properties of KMS objects by name, and the atomic requests that set them.

use std::{io, rc::Rc};

use drm::control::{
    AtomicCommitFlags, Device as _, RawResourceHandle, ResourceHandle,
    property::{Info, ValueType},
};
use rustc_hash::FxHashMap;

use super::{Node, node::Changes};

/// One object's properties, and the values that they had when they were read.
pub(super) struct Properties {
    pub object: RawResourceHandle,
    by_name: FxHashMap<String, (Info, u64)>,
}

impl Properties {
    pub fn of(node: &Node, object: impl ResourceHandle) -> io::Result<Self> {
        let mut by_name = FxHashMap::default();
        for (&handle, &value) in &node.get_properties(object)? {
            let info = node.get_property(handle)?;
            by_name.insert(info.name().to_string_lossy().into_owned(), (info, value));
        }
        Ok(Self { object: object.into(), by_name })
    }

    pub fn value(&self, name: &str) -> Option<u64> {
        self.by_name.get(name).map(|(_, value)| *value)
    }

    /// The number that stands for one of an enumeration's choices.
    pub fn choice(&self, name: &str, choice: &str) -> Option<u64> {
        let ValueType::Enum(choices) = self.by_name.get(name)?.0.value_type() else { return None };
        let found = choices.values().1.iter().find(|other| other.name().to_bytes() == choice.as_bytes());
        found.map(|choice| choice.value())
    }
}

/// Setting a property that the object lacks, or that cannot change, does nothing.
#[derive(Default)]
pub(super) struct AtomicRequest {
    changes: Changes,
    blobs: Vec<Blob>,
}

impl AtomicRequest {
    pub fn set(&mut self, object: &Properties, name: &str, value: impl Into<u64>) {
        if let Some((info, _)) = object.by_name.get(name).filter(|(info, _)| info.mutable()) {
            self.changes.push(object.object.get(), info.handle().into(), value.into());
        }
    }

    pub fn clear(&mut self, object: &Properties, names: &[&str]) {
        for name in names {
            self.set(object, name, 0_u64);
        }
    }

    pub fn choose(&mut self, object: &Properties, name: &str, choice: &str) {
        if let Some(value) = object.choice(name, choice) {
            self.set(object, name, value);
        }
    }

    pub fn set_blob(&mut self, object: &Properties, name: &str, blob: Blob) {
        self.set(object, name, blob.id);
        self.blobs.push(blob);
    }

    pub fn into_changes(self) -> Changes {
        self.changes
    }

    /// The kernel keeps the blobs that it goes on needing.
    pub fn commit(self, node: &Node, flags: AtomicCommitFlags) -> io::Result<()> {
        if self.changes.is_empty() { Ok(()) } else { node.commit(&self.changes, flags) }
    }
}

pub(super) struct Blob {
    node: Rc<Node>,
    id: u64,
}

impl Blob {
    pub fn of_mode(node: &Rc<Node>, mode: &drm::control::Mode) -> io::Result<Self> {
        Ok(Self { id: node.create_property_blob(mode)?.into(), node: node.clone() })
    }

    pub fn of_bytes(node: &Rc<Node>, bytes: &mut [u8]) -> io::Result<Self> {
        let blob = drm_ffi::mode::create_property_blob(std::os::fd::AsFd::as_fd(node), bytes)?;
        Ok(Self { id: blob.blob_id.into(), node: node.clone() })
    }
}

impl Drop for Blob {
    fn drop(&mut self) {
        // It fails only once the card has gone, and the blob with it.
        let _ = self.node.destroy_property_blob(self.id);
    }
}
