use std::{fs, io, path::Path};

use anyhow::Context;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Reads a file that a person saved, or standard input for `-`, as text with plain newlines.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let from_stdin = || {
        let mut bytes = Vec::new();
        io::copy(&mut io::stdin(), &mut bytes).map(|_| bytes)
    };
    let bytes = if path == Path::new("-") { from_stdin() } else { fs::read(path) };
    bytes
        .map_err(anyhow::Error::from)
        .and_then(|bytes| decode(&bytes))
        .with_context(|| format!("cannot read {path:?}"))
}

pub fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    // Without a byte-order mark, UTF-16 still gives itself away by the zero half of its first character.
    let (encoding, mark_len) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_len..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if let Some(index) = text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        let line = text[..index].matches('\n').count() + 1;
        anyhow::bail!("line {line} is not {} text; save the file as UTF-8", encoding.name());
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_way_of_saving_reads_the_same() {
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for saved in [
            b"\xef\xbb\xbf1 \xc3\xa9\r\n2\r\n".to_vec(),
            b"1 \xc3\xa9\r2\r".to_vec(),
            utf16("\u{feff}1 é\r\n2\r\n", u16::to_le_bytes),
            utf16("\u{feff}1 é\n2\n", u16::to_be_bytes),
            utf16("1 é\n2\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&saved).unwrap(), "1 é\n2\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_by_line() {
        assert_eq!(
            decode(b"1\n2 \xe9\n").unwrap_err().to_string(),
            "line 2 is not UTF-8 text; save the file as UTF-8"
        );
    }
}
