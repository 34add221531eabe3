//! The rule `unique`.

/// `None` if a value is absent or null, which clashes with nothing.
pub(super) fn key(_id: &str, fields: &str, paths: &[String]) -> Option<Vec<u8>> {
    let values = paths.iter().map(|path| crate::model::json::member(fields, path).filter(|raw| *raw != "null"));
    Some(values.collect::<Option<Vec<_>>>()?.join(",").into_bytes())
}
