//! Rules name displays and layers, which come and go. The shell is given them with those names looked up.

use super::{Flinger, scripts::Draft};
use crate::{config::Rule, scene::Style, shell};

#[derive(Default)]
pub(super) struct Rules {
    written: Vec<Rule>,
    /// As the shell has them.
    styles: Vec<Style>,
}

impl Flinger {
    pub(super) fn set_rules(&mut self, rules: Vec<Rule>) {
        if self.rules.written != rules {
            self.rules = Rules { styles: self.rule_styles(&rules), written: rules };
            self.give_shell_rules();
        }
    }

    /// Call when a display, or a layer with a name, has come or gone.
    pub(super) fn update_rules(&mut self) {
        let styles = self.rule_styles(&self.rules.written);
        if std::mem::replace(&mut self.rules.styles, styles) != self.rules.styles {
            self.give_shell_rules();
        }
    }

    /// A name that is not there yet counts as not given.
    fn rule_styles(&self, rules: &[Rule]) -> Vec<Style> {
        let draft = std::cell::LazyCell::new(|| Draft::new(self));
        let style = |rule: &Rule| {
            let mut properties = rule.properties.clone();
            for layer in [&mut properties.parent, &mut properties.relative_to] {
                layer.take_if(|layer| layer.as_ref().is_some_and(|layer| draft.look_up(layer).is_none()));
            }
            properties.display.take_if(|name| self.find_display(name.as_deref()).is_err());
            let mut style = Style::default();
            style.apply(&draft.resolve(&properties).unwrap_or_default());
            style
        };
        rules.iter().map(style).collect()
    }

    fn give_shell_rules(&mut self) {
        let rule = |(rule, style): (&Rule, &Style)| shell::Rule {
            app_id: rule.app_id.clone(),
            title: rule.title.clone(),
            style: style.clone(),
        };
        self.wayland.set_rules(self.rules.written.iter().zip(&self.rules.styles).map(rule).collect());
    }
}
