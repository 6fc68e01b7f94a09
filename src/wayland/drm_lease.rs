#[derive(Default)]
pub(super) struct Leases {}
