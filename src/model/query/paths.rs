//! Refusing a path that is too long, or that goes through a relation and would read as missing in every record.

use crate::error::{Error, ErrorKind, Result};
use crate::model::Schema;

const MAX_PATH_BYTES: usize = 1024;

/// A path is read again for each record, so its length has a limit.
pub fn check_path(parameter: &str, path: &str) -> Result<()> {
    if path.len() > MAX_PATH_BYTES {
        let message = format!("`{parameter}`: a path is limited to {MAX_PATH_BYTES} bytes");
        return Err(ErrorKind::Limit.says(message).with("limit", "path").with("field", parameter));
    }
    Ok(())
}

/// The relation that a path goes through.
pub(super) fn crossed<'a>(schema: &Schema, path: &'a str) -> Option<&'a str> {
    let (name, _) = path.split_once('.')?;
    (schema.relations.contains_key(name) && !schema.fields.contains_key(path)).then_some(name)
}

/// `parameter` is the name that the error gives to the paths.
pub fn check_paths<'a>(
    schema: Option<&Schema>,
    parameter: &str,
    paths: impl IntoIterator<Item = &'a str>,
) -> Result<()> {
    let Some(schema) = schema.filter(|schema| !schema.relations.is_empty()) else { return Ok(()) };
    let Some((path, name)) = paths.into_iter().find_map(|path| Some((path, crossed(schema, path)?))) else {
        return Ok(());
    };
    let message = format!(
        "`{parameter}`: `{path:.80}` goes through the relation `{name}`; filter on it with `$related`, or read it with `include`"
    );
    Err(Error::invalid(parameter, message))
}
