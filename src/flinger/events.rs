//! `ctl events`: the whole state, and then what differs from it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Flinger;
use crate::control::{ConnectionId, DisplayReport, Event, LateFrame, LayerReport};

#[derive(Default)]
pub(super) struct Events {
    /// Each with whether it knows `state`. One that falls behind is given the whole of it again.
    pub subscribers: BTreeMap<ConnectionId, bool>,
    state: State,
    late: Vec<LateFrame>,
}

#[derive(Default)]
struct State {
    layers: Vec<LayerReport>,
    displays: Vec<DisplayReport>,
}

impl Events {
    pub fn late_frame(&mut self, describe: impl FnOnce() -> LateFrame) {
        self.late.extend((!self.subscribers.is_empty()).then(describe));
    }
}

impl State {
    fn focus(&self) -> Option<&LayerReport> {
        self.layers.iter().find(|layer| layer.focused)
    }

    fn whole(&self) -> Event<'_> {
        Event::State {
            layers: &self.layers,
            displays: &self.displays,
            focus: self.focus().map(|layer| layer.id),
        }
    }

    fn changes_since<'a>(&'a self, old: &'a Self) -> Vec<Event<'a>> {
        let mut events = Vec::new();
        for display in &self.displays {
            match old.displays.iter().find(|before| before.name == display.name) {
                None => events.push(Event::DisplayAdded { display }),
                Some(before) => {
                    events.extend((before != display).then_some(Event::DisplayChanged { display }))
                }
            }
        }
        let gone = old
            .displays
            .iter()
            .filter(|before| self.displays.iter().all(|display| display.name != before.name));
        events.extend(gone.map(|display| Event::DisplayRemoved { name: &display.name }));
        let mut unmatched: FxHashMap<_, _> = old.layers.iter().map(|layer| (layer.id, layer)).collect();
        for layer in &self.layers {
            match unmatched.remove(&layer.id) {
                None => events.push(Event::LayerAdded { layer }),
                Some(before) => events.extend((before != layer).then_some(Event::LayerChanged { layer })),
            }
        }
        let (gone, staying): (Vec<_>, Vec<_>) =
            old.layers.iter().partition(|layer| unmatched.contains_key(&layer.id));
        events.extend(gone.into_iter().map(|layer| Event::LayerRemoved { id: layer.id, name: &layer.name }));
        let ids: Vec<_> = self.layers.iter().map(|layer| layer.id).collect();
        if !staying.iter().map(|layer| &layer.id).eq(&ids) {
            events.push(Event::LayerOrder { ids });
        }
        let focus = self.focus();
        if focus.map(|layer| layer.id) != old.focus().map(|layer| layer.id) {
            events.push(Event::Focus {
                id: focus.map(|layer| layer.id),
                name: focus.map(|layer| layer.name.as_str()),
            });
        }
        events
    }
}

impl Flinger {
    pub(super) fn send_events(&mut self) {
        if self.events.subscribers.is_empty() {
            self.events = Events::default();
            return;
        }
        let state = State { layers: self.report_layers(), displays: self.report_displays() };
        let mut changes = state.changes_since(&self.events.state);
        changes.extend(self.events.late.drain(..).map(Event::LateFrame));
        for (&id, knows_state) in &mut self.events.subscribers {
            if !self.control.is_keeping_up(id) {
                *knows_state &= changes.is_empty();
            } else if std::mem::replace(knows_state, true) {
                changes.iter().for_each(|change| self.control.send_event(id, change));
            } else {
                self.control.send_event(id, state.whole());
            }
        }
        self.events.state = state;
    }
}
