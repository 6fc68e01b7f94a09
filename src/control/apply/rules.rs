//! Rules name displays and layers, which come and go. The shell is given them with those names looked up.

use super::{Context, Transactions, Validator};
use crate::{config::Rule, scene::Style, shell};

#[derive(Default)]
pub struct Rules {
    written: Vec<Rule>,
    /// One for each rule, as the shell has them.
    styles: Vec<Style>,
}

impl Rules {
    pub fn set(&mut self, rules: &[Rule], transactions: &Transactions, context: &mut Context) {
        self.written = rules.to_vec();
        self.styles = self.resolve(transactions, context);
        self.tell_shell(context);
    }

    /// Call it when a display, or a layer with a name, has come or gone.
    pub fn update(&mut self, transactions: &Transactions, context: &mut Context) {
        let styles = self.resolve(transactions, context);
        if styles != self.styles {
            self.styles = styles;
            self.tell_shell(context);
        }
    }

    /// A name that is not there yet counts as not given.
    fn resolve(&self, transactions: &Transactions, context: &Context) -> Vec<Style> {
        let validator = Validator::new(context.scene, &transactions.pending, context);
        let style = |rule: &Rule| {
            let mut properties = rule.properties.clone();
            for layer in [&mut properties.parent, &mut properties.relative_to] {
                layer.take_if(|layer| {
                    layer.as_ref().is_some_and(|layer| validator.lookup().get(layer).is_none())
                });
            }
            properties.display.take_if(|name| context.outputs.find(name.as_deref()).is_err());
            let mut style = Style::default();
            style.apply(&validator.resolve(&properties).unwrap_or_default());
            style
        };
        self.written.iter().map(style).collect()
    }

    fn tell_shell(&self, context: &mut Context) {
        let rule = |(rule, style): (&Rule, &Style)| shell::Rule {
            app_id: rule.app_id.clone(),
            title: rule.title.clone(),
            style: style.clone(),
        };
        context.wayland.set_rules(self.written.iter().zip(&self.styles).map(rule).collect());
    }
}
