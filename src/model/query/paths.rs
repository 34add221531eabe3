//! Refusing a path through a relation, which would read as missing in every record.

use crate::error::{Error, Result};
use crate::model::Schema;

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
