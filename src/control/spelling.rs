//! Errors that say what was probably meant.

/// The candidate that `word` is most likely a misspelling of, if any is near.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing takes the product of the lengths, and clients choose their own names.
    let plain = |text: &str| text.chars().take(100).collect::<String>().to_lowercase().replace('-', "_");
    let word = plain(word);
    let scored = candidates.into_iter().map(|candidate| {
        let known = plain(candidate);
        let shares_a_part =
            word.len() >= 4 && (known.contains(&word) || word.contains(&known) && known.len() >= 4);
        (
            strsim::normalized_damerau_levenshtein(&word, &known).max(if shares_a_part { 0.6 } else { 0.0 }),
            candidate,
        )
    });
    scored
        .filter(|(score, _)| *score >= 0.5)
        .min_by(|a, b| b.0.total_cmp(&a.0))
        .map(|(_, candidate)| candidate)
}

/// Rewrites serde's "unknown field" and "unknown variant" with the nearest spelling, and leaves all else.
pub fn improve(message: &str) -> String {
    let rewritten =
        [("unknown field `", "key"), ("unknown variant `", "value")].into_iter().find_map(|(start, kind)| {
            let (before, rest) = message.split_once(start)?;
            let (word, list) = rest.rsplit_once("`, expected ")?;
            let (list, after) = list.rsplit_once('`')?;
            let candidates: Vec<_> = list.split('`').skip(1).step_by(2).collect();
            let hint = match nearest(word, candidates.iter().copied()) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => format!("expected one of: {}", candidates.join(", ")),
            };
            Some(format!("{before}unknown {kind} `{word}`; {hint}{after}"))
        });
    rewritten.unwrap_or_else(|| message.into())
}

#[cfg(test)]
mod tests {
    use serde::de::{Error, value};

    use super::*;

    fn complaint(word: &str) -> String {
        improve(
            &value::Error::unknown_field(word, &["position", "corner_radius", "color_matrix", "z"])
                .to_string(),
        )
    }

    #[test]
    fn a_misspelt_key_gets_the_nearest() {
        for (word, meant) in [
            ("positon", "position"),
            ("colour-matrix", "color_matrix"),
            ("radius", "corner_radius"),
            ("Z", "z"),
        ] {
            assert_eq!(complaint(word), format!("unknown key `{word}`; did you mean `{meant}`?"));
        }
    }

    #[test]
    fn a_key_that_is_like_none_gets_the_list() {
        assert_eq!(
            complaint("wobble"),
            "unknown key `wobble`; expected one of: position, corner_radius, color_matrix, z"
        );
    }
}
