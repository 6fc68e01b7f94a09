//! Checks JSON against the keys and types that `tests/compatibility/answers.json` pins.
//!
//! That file names each schema. A schema is one of these:
//! - an object: the value has at least these keys;
//! - a list of one schema: a list that is not empty, whose elements all match;
//! - a longer list: a list of just that length;
//! - a string: a JSON type or another schema's name, or several with `|` between them.

use std::sync::LazyLock;

use serde_json::Value;

static SCHEMAS: LazyLock<Value> =
    LazyLock::new(|| include_str!("../compatibility/answers.json").parse().unwrap());

#[track_caller]
pub fn assert_schema(value: &Value, name: &str) {
    if let Err(problem) = check(value, &name.into(), name) {
        panic!("{problem}, in {value}");
    }
}

/// `path` is where `value` stands, for the error message.
fn check(value: &Value, schema: &Value, path: &str) -> Result<(), String> {
    match (schema, value) {
        (Value::Object(keys), Value::Object(object)) => keys.iter().try_for_each(|(key, schema)| {
            let path = format!("{path}.{key}");
            check(object.get(key).ok_or(format!("{path} is missing"))?, schema, &path)
        }),
        (Value::Array(schemas), Value::Array(elements))
            if elements.len() == schemas.len() || (schemas.len() == 1 && !elements.is_empty()) =>
        {
            let mut pairs = elements.iter().zip(schemas.iter().cycle()).enumerate();
            pairs.try_for_each(|(index, (element, schema))| {
                check(element, schema, &format!("{path}[{index}]"))
            })
        }
        (Value::String(names), _) => {
            let problems: Option<Vec<_>> =
                names.split('|').map(|name| check_named(value, name, path).err()).collect();
            problems.map_or(Ok(()), |problems| Err(problems.join(" and ")))
        }
        _ => Err(format!("{path} is not like {schema}")),
    }
}

fn check_named(value: &Value, name: &str, path: &str) -> Result<(), String> {
    let matches = match name {
        "null" => value.is_null(),
        "boolean" => value.is_boolean(),
        "integer" => value.is_i64() || value.is_u64(),
        "number" => value.is_number(),
        "string" => value.is_string(),
        "array" => value.is_array(),
        _ => return check(value, SCHEMAS.get(name).expect(name), path),
    };
    if matches { Ok(()) } else { Err(format!("{path} is no {name}")) }
}
