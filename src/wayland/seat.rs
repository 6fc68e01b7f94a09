//! `wl_seat`. It has its keyboard and pointer from the start, with or without devices behind them.

use anyhow::Context;
use smithay::{
    input::{Seat, SeatHandler, SeatState, keyboard::XkbConfig},
    reexports::wayland_server::{DisplayHandle, Resource, protocol::wl_surface::WlSurface},
    utils::SERIAL_COUNTER,
    wayland::selection::data_device::set_data_device_focus,
};

use super::State;

const REPEAT_DELAY_MS: i32 = 500;
const REPEATS_PER_SECOND: i32 = 25;

smithay::delegate_seat!(State);

pub(super) fn advertise(handle: &DisplayHandle, seats: &mut SeatState<State>) -> anyhow::Result<Seat<State>> {
    let mut seat = seats.new_wl_seat(handle, "seat0");
    seat.add_pointer();
    seat.add_keyboard(XkbConfig::default(), REPEAT_DELAY_MS, REPEATS_PER_SECOND).context(
        "cannot load the keyboard layout; check XKB_DEFAULT_LAYOUT, and that xkb-data is installed",
    )?;
    Ok(seat)
}

impl SeatHandler for State {
    type KeyboardFocus = WlSurface;
    type PointerFocus = WlSurface;
    type TouchFocus = WlSurface;

    fn seat_state(&mut self) -> &mut SeatState<Self> {
        &mut self.seats
    }
}

impl State {
    pub(super) fn update_focus(&mut self) {
        let layer = self.grabbing_popup().or_else(|| self.shell.focus());
        let surface = layer.and_then(|layer| self.surfaces.get(&layer)).map(|surface| surface.wl.clone());
        if let Some(keyboard) =
            self.seat.get_keyboard().filter(|keyboard| keyboard.current_focus() != surface)
        {
            // The protocol wants the selection to arrive before the keyboard does.
            set_data_device_focus(&self.handle, &self.seat, surface.as_ref().and_then(Resource::client));
            keyboard.set_focus(self, surface, SERIAL_COUNTER.next_serial());
        }
    }
}
