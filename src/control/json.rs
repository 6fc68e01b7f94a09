//! Reads JSON with errors that name the key.

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::spelling;

pub fn parse(text: &[u8]) -> Result<Value, String> {
    let mut reader = serde_json::Deserializer::from_slice(text);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        let (line, column) = (error.inner().line(), error.inner().column());
        let rest = text
            .split(|&byte| byte == b'\n')
            .nth(line.saturating_sub(1))
            .and_then(|line| line.get(column.saturating_sub(1)..));
        // As Python and others write them, although JSON has no such words.
        let spelt_out = rest.is_some_and(|rest| rest.starts_with(b"NaN") || rest.starts_with(b"Infinity"));
        if spelt_out || error.inner().to_string().starts_with("number out of range") {
            at(error.path(), &format!("not a finite number at line {line} column {column}"))
        } else {
            at(error.path(), &error.inner().to_string())
        }
    })?;
    reader.end().map(|()| value).map_err(|error| error.to_string())
}

pub fn read<T: DeserializeOwned>(value: Value) -> Result<T, String> {
    serde_path_to_error::deserialize(value)
        .map_err(|error| at(error.path(), &spelling::improve(&error.inner().to_string())))
}

fn at(path: &serde_path_to_error::Path, problem: &str) -> String {
    let path = path.to_string();
    match path.trim_end_matches(['.', '?']) {
        "" => problem.into(),
        path => format!("{path}: {problem}"),
    }
}
