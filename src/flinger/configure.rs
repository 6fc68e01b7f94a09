//! Puts the configuration into effect.

use super::Flinger;
use crate::config::{Compose, Config};

impl Flinger {
    /// Call it before the first tick: a display is lit by its first frame, which is then the right one.
    pub fn configure_at_start(&mut self, config: &Config) {
        self.set_boot_animation(&config.boot_animation);
        self.wayland.set_cursor_theme(config.cursor.theme.as_deref(), config.cursor.size);
        self.apply_differences(&Config::default(), config);
    }

    pub fn reconfigure(&mut self, old: &Config, new: &Config) {
        if old.xwayland != new.xwayland {
            tracing::info!("xwayland takes effect at the next start");
        }
        if (&old.cursor.theme, old.cursor.size) != (&new.cursor.theme, new.cursor.size) {
            self.wayland.set_cursor_theme(new.cursor.theme.as_deref(), new.cursor.size);
        }
        self.apply_differences(old, new);
    }

    /// Only those, so that an edit elsewhere in the file undoes nothing that was set at run time.
    fn apply_differences(&mut self, old: &Config, new: &Config) {
        if old.timing != new.timing {
            self.set_policy(new.timing);
        }
        if old.compose != new.compose {
            self.set_compose_on_demand(new.compose == Compose::OnDemand);
        }
        if old.displays != new.displays {
            self.configure_displays(new.displays.clone());
            // It may be plugged in later, or its name may be misspelt.
            for problem in new.displays.keys().filter_map(|name| self.find_display(Some(name)).err()) {
                tracing::info!("keeping a display's settings for later: {problem}");
            }
        }
        if old.shell != new.shell {
            self.wayland.set_shell(new.shell);
        }
        if old.rules != new.rules {
            self.set_rules(new.rules.clone());
        }
        if old.cursor.hidden != new.cursor.hidden {
            self.wayland.hide_cursor(new.cursor.hidden);
        }
        if old.keyboard != new.keyboard
            && let Err(error) = self.wayland.set_keyboard(&new.keyboard)
        {
            tracing::warn!("keeping the old keyboard: {error:#}");
        }
    }
}
