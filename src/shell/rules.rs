//! Rules: styles for the windows whose app id and title fit.

use std::rc::Rc;

use super::{Shell, Window};
use crate::scene::{LayerId, Style, Transaction};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Names {
    pub app_id: Option<String>,
    pub title: Option<String>,
}

/// In a pattern, `*` stands for any text and `?` for one character. No pattern fits every window.
#[derive(Clone, Debug, Default)]
pub struct Rule {
    pub app_id: Option<String>,
    pub title: Option<String>,
    pub style: Style,
}

impl Rule {
    fn matches(&self, names: &Names) -> bool {
        [(&self.app_id, &names.app_id), (&self.title, &names.title)].iter().all(|(pattern, name)| {
            pattern.as_ref().is_none_or(|pattern| matches(pattern, name.as_deref().unwrap_or_default()))
        })
    }
}

/// Only ever goes back to the last `*`, so no title can make it slow.
fn matches(pattern: &str, text: &str) -> bool {
    let (mut pattern, mut text, mut star) = (pattern.chars(), text.chars(), None);
    loop {
        match pattern.next() {
            Some('*') => star = Some((pattern.clone(), text.clone())),
            wanted => match (wanted, text.next()) {
                (None, None) => return true,
                (Some(wanted), Some(found)) if wanted == '?' || wanted == found => {}
                _ => {
                    let Some((after_star, rest)) = &mut star else { return false };
                    if rest.next().is_none() {
                        return false;
                    }
                    (pattern, text) = (after_star.clone(), rest.clone());
                }
            },
        }
    }
}

impl Window {
    fn apply(&mut self, rules: &[Rule], transaction: &mut Transaction) -> bool {
        let matching = rules.iter().filter(|rule| rule.matches(&self.names));
        let style = matching.fold(Style::default(), |earlier, rule| rule.style.or(&earlier));
        let changed = *self.rule != style;
        if changed {
            self.rule = Rc::new(style);
            transaction.change(self.layer).rule = Some(self.rule.clone());
        }
        changed
    }
}

impl Shell {
    pub fn names(&self, layer: LayerId) -> Option<&Names> {
        self.window(layer).map(|window| &window.names)
    }

    pub fn set_rules(&mut self, rules: Vec<Rule>, transaction: &mut Transaction) {
        self.rules = rules;
        for window in self.windows.values_mut() {
            window.apply(&self.rules, transaction);
        }
    }

    /// Returns whether the window now falls under other rules.
    pub fn set_names(&mut self, layer: LayerId, names: Names, transaction: &mut Transaction) -> bool {
        let Some(window) = self.windows.get_mut(&layer) else { return false };
        if window.names.app_id != names.app_id {
            transaction.change(layer).name = Some(names.app_id.clone().unwrap_or_default());
        }
        window.names = names;
        window.apply(&self.rules, transaction)
    }

    /// Tells the scene of the name and the rules of a window that has changed its layer.
    pub fn introduce(&self, layer: LayerId, transaction: &mut Transaction) {
        if let Some(window) = self.window(layer) {
            let change = transaction.change(layer);
            (change.name, change.rule) = (window.names.app_id.clone(), Some(window.rule.clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::matches;

    fn by_definition(pattern: &[char], text: &[char]) -> bool {
        match (pattern, text) {
            ([], text) => text.is_empty(),
            (['*', rest @ ..], _) => (0..=text.len()).any(|skipped| by_definition(rest, &text[skipped..])),
            ([wanted, rest @ ..], [found, text @ ..]) => {
                [*found, '?'].contains(wanted) && by_definition(rest, text)
            }
            _ => false,
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 2000, ..Default::default() })]
        #[test]
        fn a_pattern_fits_just_the_texts_that_it_stands_for(pattern in "[aé*?]{0,5}", text in "[aé*]{0,5}") {
            let chars = |text: &str| text.chars().collect::<Vec<_>>();
            prop_assert_eq!(matches(&pattern, &text), by_definition(&chars(&pattern), &chars(&text)));
        }
    }

    #[test]
    fn a_long_title_does_not_take_exponential_time() {
        assert!(!matches("*a*a*a*a*a*a*a*a*b", &"a".repeat(4000)));
    }
}
