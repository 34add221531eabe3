//! Finding a table's header below any title, and the field that each heading means.

use std::collections::HashSet;

use super::notation::{Place, Suffix};
use super::numbers::{self, Decimal};
use super::row::Row;
use crate::error::{Error, Result};

pub struct Heading {
    pub name: String,
    pub suffix: Option<Suffix>,
}

/// Whether two names differ at most in case, spaces and punctuation between words.
pub fn alike(a: &str, b: &str) -> bool {
    let fold = |name: &str| name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_' || c == '-', "");
    fold(a) == fold(b)
}

/// Which of a table's first rows is its header. `known` are the names that a header is likely to have.
pub fn find(rows: &[Row], known: &[&str]) -> usize {
    let wide: Vec<_> = rows.iter().map(Row::width).filter(|width| *width > 1).collect();
    let count = |width: &usize| wide.iter().filter(|other| *other == width).count();
    let Some(usual) = wide.iter().copied().max_by_key(|width| (count(width), *width)) else { return 0 };
    let is_known = |row: &Row| row.cells.iter().any(|cell| known.iter().any(|name| alike(name, &cell.text)));
    let is_title = |row: &Row, next: &Row| {
        let width = row.width();
        let filled = row.cells.iter().filter(|cell| !cell.is_blank()).count();
        let is_label = row.cells.first().is_some_and(|cell| cell.text.trim_end().ends_with(':'));
        let stands_apart = filled == 1 || width * 2 <= usual || is_label || next.line > row.line + 1;
        (width < usual || filled == 1) && stands_apart && !is_known(row)
    };
    let at = rows.windows(2).take_while(|pair| is_title(&pair[0], &pair[1])).count();
    let row = &rows[at];
    let opens_with_number = row.cells.first().is_some_and(|cell| numbers::parse(&cell.text, Decimal::Point).is_some());
    if is_known(row) || (count(&usual) > 1 && !opens_with_number) { at } else { 0 }
}

/// A heading takes the spelling of the `known` name that it is like, unless another column has that name.
pub fn read(row: &Row, known: &[&str]) -> Result<Vec<Heading>> {
    let heading = |(at, text): (usize, &str)| match Place::Heading.unguard(text).unwrap_or(text.trim()) {
        "" if text.trim().is_empty() => Heading { name: format!("column{}", at + 1), suffix: None },
        text => {
            let (name, suffix) = Suffix::split(text);
            Heading { name: name.to_owned(), suffix }
        }
    };
    let texts = row.cells[..row.width()].iter().map(|cell| cell.text.as_str());
    let mut headings: Vec<_> = texts.enumerate().map(heading).collect();
    let written: HashSet<_> = headings.iter().map(|heading| heading.name.clone()).collect();
    let mut taken = HashSet::new();
    for Heading { name, .. } in &mut headings {
        if !known.contains(&name.as_str())
            && let Some(meant) = known.iter().find(|meant| !written.contains(**meant) && alike(meant, name))
        {
            *name = (*meant).to_owned();
        }
        if !taken.insert(name.clone()) {
            let message = format!(
                "line {}: two columns are named `{name}`; rename one, or give the header's line with --header-line",
                row.line
            );
            return Err(Error::invalid(name, message).with("line", row.line));
        }
    }
    Ok(headings)
}
