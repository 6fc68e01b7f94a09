//! A virtual keyboard that can type any keysym.
//!
//! It has the US layout, so that programs which look at key codes see ordinary keys. Other keysyms are put
//! on the third and fourth levels of its character keys as they are needed, and stay until those are full.

use std::fmt::Write;

use anyhow::Context;
use rustc_hash::FxHashMap;
use smithay::input::keyboard::{Keysym, xkb};

use super::{XKB_OFFSET, quiet_xkb_context};

/// xkb's names for the rows of character keys, and their lengths.
const ROWS: [(&str, usize); 4] = [("AE", 12), ("AD", 12), ("AC", 11), ("AB", 10)];
const MAX_EXTRA_SYMBOLS: usize = 2 * (ROWS[0].1 + ROWS[1].1 + ROWS[2].1 + ROWS[3].1);
const SHIFT: u32 = 42;
const LEVEL_THREE: u32 = 84;
const LAST_X11_KEYCODE: u32 = 255;

#[derive(Default)]
pub struct KeysymKeyboard {
    extra_symbols: Vec<Keysym>,
    /// The keys to press for each symbol, modifiers first.
    keycodes_by_symbol: FxHashMap<Keysym, Vec<u32>>,
    /// The symbols that are held, each with the keys that went down for it.
    pressed: Vec<(Keysym, Vec<u32>)>,
}

impl KeysymKeyboard {
    pub fn knows(&self, symbol: Keysym) -> bool {
        self.keycodes_by_symbol.contains_key(&symbol)
    }

    /// Whether another keysym can be added only by reassigning keys.
    pub fn is_full(&self) -> bool {
        self.extra_symbols.len() == MAX_EXTRA_SYMBOLS
    }

    /// Finds keys for as many of the symbols as there is room for, and returns the new keymap.
    pub fn learn(&mut self, upcoming: impl Iterator<Item = Keysym>) -> anyhow::Result<xkb::Keymap> {
        let mut keymap = None;
        if self.is_full() || self.keycodes_by_symbol.is_empty() {
            self.extra_symbols.clear();
            keymap = Some(self.compile()?);
        }
        for symbol in upcoming {
            if self.is_full() {
                break;
            }
            if !self.knows(symbol) && !self.extra_symbols.contains(&symbol) {
                self.extra_symbols.push(symbol);
                keymap = None;
            }
        }
        keymap.map_or_else(|| self.compile(), Ok)
    }

    fn compile(&mut self) -> anyhow::Result<xkb::Keymap> {
        let mut text = String::from(
            r#"xkb_keymap { xkb_keycodes { include "evdev" }; xkb_types { include "complete" };
            xkb_compat { include "complete" }; xkb_symbols { include "pc+us+inet(evdev)" "#,
        );
        let keys =
            ROWS.iter().flat_map(|&(row, len)| (1..=len).map(move |column| format!("{row}{column:02}")));
        for (key, symbols) in keys.zip(self.extra_symbols.chunks(2)) {
            let symbols: String = symbols.iter().map(|symbol| format!(", {:#x}", symbol.raw())).collect();
            writeln!(
                text,
                r#"key <{key}> {{ type[Group1] = "FOUR_LEVEL", [ NoSymbol, NoSymbol{symbols} ] }};"#
            )?;
        }
        let format = xkb::KEYMAP_FORMAT_TEXT_V1;
        let flags = xkb::KEYMAP_COMPILE_NO_FLAGS;
        let keymap = xkb::Keymap::new_from_string(&quiet_xkb_context(), text + "}; };", format, flags)
            .context("cannot load the US keyboard layout; is xkb-data installed?")?;
        let levels = [&[][..], &[SHIFT], &[LEVEL_THREE], &[SHIFT, LEVEL_THREE]].map(|modifiers| {
            let mut state = xkb::State::new(&keymap);
            for code in modifiers {
                state.update_key((code + XKB_OFFSET).into(), xkb::KeyDirection::Down);
            }
            (modifiers, state)
        });
        self.keycodes_by_symbol.clear();
        for keycode in XKB_OFFSET..=LAST_X11_KEYCODE {
            for (modifiers, state) in &levels {
                let chord = || [modifiers, &[keycode - XKB_OFFSET][..]].concat();
                self.keycodes_by_symbol.entry(state.key_get_one_sym(keycode.into())).or_insert_with(chord);
            }
        }
        Ok(keymap)
    }

    /// The keys to press, in order.
    pub fn press(&mut self, symbol: Keysym) -> Vec<u32> {
        let mut keys = self.keycodes_by_symbol.get(&symbol).cloned().unwrap_or_default();
        keys.retain(|key| self.pressed.iter().all(|(_, pressed)| !pressed.contains(key)));
        if !keys.is_empty() {
            self.pressed.push((symbol, keys.clone()));
        }
        keys
    }

    /// The keys to release, in order.
    pub fn release(&mut self, symbol: Keysym) -> Vec<u32> {
        self.pressed
            .extract_if(.., |(pressed, _)| *pressed == symbol)
            .flat_map(|(_, keys)| keys.into_iter().rev())
            .collect()
    }
}

pub fn symbol_for(character: char) -> Result<Keysym, String> {
    match character {
        '\n' => Some(Keysym::Return),
        '\t' | '\r' | '\x08' | '\x1b' | '\x7f' => Some(xkb::utf32_to_keysym(character.into())),
        _ if character.is_control() => None,
        _ => Some(xkb::utf32_to_keysym(character.into())).filter(|symbol| *symbol != Keysym::NoSymbol),
    }
    .ok_or_else(|| format!("no key types U+{:04X}", u32::from(character)))
}

/// Names joined by `+`, such as `ctrl+shift+Tab` or `ctrl++`.
pub fn parse_chord(chord: &str) -> Result<Vec<Keysym>, String> {
    let spelt = match chord.strip_suffix('+') {
        Some(rest) if rest.is_empty() || rest.ends_with('+') => format!("{rest}plus"),
        _ => chord.to_owned(),
    };
    let unknown = |name: &str| {
        format!("no key is called {name:?}; names are xkb's, such as a, Return, Page_Up, F5 or XF86AudioPlay")
    };
    spelt.split('+').map(|name| symbol_named(name).ok_or_else(|| unknown(name))).collect()
}

fn symbol_named(name: &str) -> Option<Keysym> {
    if let Ok(character) = name.parse() {
        return symbol_for(character).ok();
    }
    Some(match name.to_ascii_lowercase().as_str() {
        "ctrl" | "control" => Keysym::Control_L,
        "shift" => Keysym::Shift_L,
        "alt" => Keysym::Alt_L,
        "altgr" => Keysym::ISO_Level3_Shift,
        "super" | "meta" | "logo" | "win" => Keysym::Super_L,
        "enter" => Keysym::Return,
        "esc" => Keysym::Escape,
        "del" => Keysym::Delete,
        "pageup" => Keysym::Page_Up,
        "pagedown" => Keysym::Page_Down,
        _ if name.contains('\0') => return None,
        _ => [xkb::KEYSYM_NO_FLAGS, xkb::KEYSYM_CASE_INSENSITIVE]
            .into_iter()
            .map(|flags| xkb::keysym_from_name(name, flags))
            .find(|symbol| *symbol != Keysym::NoSymbol)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chords_are_spelt_as_people_spell_them() {
        for (chord, expected) in [
            ("ctrl+c", &[Keysym::Control_L, Keysym::c][..]),
            ("Ctrl+Shift+TAB", &[Keysym::Control_L, Keysym::Shift_L, Keysym::Tab]),
            ("ctrl++", &[Keysym::Control_L, Keysym::plus]),
            ("+", &[Keysym::plus]),
            ("A", &[Keysym::A]),
            ("alt+é", &[Keysym::Alt_L, Keysym::eacute]),
            ("enter", &[Keysym::Return]),
        ] {
            assert_eq!(parse_chord(chord).unwrap(), expected);
        }
        for chord in ["", "ctrl+", "+c", "Retrun", "a\0b", "\x01"] {
            assert!(parse_chord(chord).unwrap_err().starts_with("no key is called"), "{chord:?}");
        }
    }

    #[test]
    fn a_symbol_keeps_its_key_while_others_are_learned() {
        let mut keyboard = KeysymKeyboard::default();
        keyboard.learn([Keysym::eacute].into_iter()).unwrap();
        let before = keyboard.keycodes_by_symbol.clone();
        keyboard.learn([Keysym::checkmark, Keysym::Cyrillic_zhe].into_iter()).unwrap();
        assert!(keyboard.knows(Keysym::checkmark));
        assert!(before.iter().all(
            |(symbol, keys)| *symbol == Keysym::NoSymbol || keyboard.keycodes_by_symbol[symbol] == *keys
        ));
    }
}
