impl super::Flinger {
    pub(super) fn serve_leases(&mut self) {}
}
