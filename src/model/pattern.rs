//! Regular expressions, within limits that are checked before they cost anything.

use regex_automata::meta::{Config, Regex};
use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Hir, HirKind, Look};

use crate::error::{Error, ErrorKind, Result};

const MAX_TEXT_BYTES: usize = 4096;
const MAX_COMPILED_BYTES: usize = 2 << 20;
/// At worst, matching takes this many steps for each byte of a text.
const MAX_WIDTH: usize = 1024;
const MAX_TOTAL_BYTES: usize = 32 << 20;

/// What some patterns that are held together have cost so far.
#[derive(Default)]
pub struct Patterns {
    compiled_bytes: usize,
    widest: usize,
}

fn limit(message: String) -> Error {
    ErrorKind::Limit.says(message).with("limit", "pattern")
}

impl Patterns {
    /// For the text that a user gave, before anything is made of it.
    pub fn check_text(text: &str) -> Result<()> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(limit(format!("a pattern is limited to {MAX_TEXT_BYTES} bytes")));
        }
        Ok(())
    }

    /// `invalid` makes the error for a pattern that is not one, from the cause.
    pub fn compile(&mut self, text: &str, ignore_case: bool, invalid: impl Fn(&str) -> Error) -> Result<Regex> {
        let parsed = ParserBuilder::new().case_insensitive(ignore_case).build().parse(text);
        let parsed = parsed.map_err(|cause| invalid(cause.to_string().lines().last().unwrap_or_default()))?;
        let config = Config::new().nfa_size_limit(Some(MAX_COMPILED_BYTES)).hybrid_cache_capacity(1 << 20);
        let regex = Regex::builder().configure(config).build_from_hir(&parsed);
        let regex = regex.map_err(|_| invalid("it takes over 2 MiB once compiled; lower its counts"))?;
        self.widest = self.widest.max(searched_width(&parsed));
        self.compiled_bytes += regex.memory_usage();
        if self.compiled_bytes > MAX_TOTAL_BYTES {
            return Err(limit(format!("these patterns take over {} MiB once compiled", MAX_TOTAL_BYTES >> 20)));
        }
        Ok(regex)
    }

    /// Fails if matching one of those that were compiled could take too long.
    pub fn check_width(&self) -> Result<()> {
        if self.widest > MAX_WIDTH {
            return Err(limit(format!("a pattern is limited to {MAX_WIDTH} parts, with its counts written out")));
        }
        Ok(())
    }
}

/// How many partial matches a search may have to follow at once. What is tied to the start of the
/// text is tried once, so it counts only from its first part that has no bound.
fn searched_width(pattern: &Hir) -> usize {
    let parts = match pattern.kind() {
        HirKind::Concat(parts) if pattern.properties().look_set_prefix().contains(Look::Start) => parts,
        _ => return width(pattern),
    };
    let mut open = parts.iter().skip_while(|part| part.properties().maximum_len().is_some());
    let first = open.next().map_or(0, |part| match part.kind() {
        HirKind::Repetition(repetition) if repetition.sub.properties().maximum_len().is_some() => {
            width(&repetition.sub)
        }
        _ => width(part),
    });
    open.map(width).fold(first, usize::saturating_add)
}

fn width(pattern: &Hir) -> usize {
    match pattern.kind() {
        HirKind::Empty | HirKind::Look(_) => 0,
        HirKind::Literal(_) | HirKind::Class(_) => 1,
        HirKind::Capture(capture) => width(&capture.sub),
        HirKind::Repetition(repetition) => {
            width(&repetition.sub).saturating_mul(repetition.max.unwrap_or(repetition.min).max(1) as usize)
        }
        HirKind::Concat(parts) | HirKind::Alternation(parts) => parts.iter().map(width).fold(0, usize::saturating_add),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_counts_that_a_search_repeats_at_every_byte_are_limited() {
        let compile = |text| {
            let mut patterns = Patterns::default();
            patterns.compile(text, false, |cause| ErrorKind::Validation.says(cause)).unwrap();
            patterns.check_width()
        };
        for text in
            ["^.{0,1000}$", "^[a-z]{2000,}", "[0-9a-f]{64}", "^[0-9]{2000}.*x", r"^\s*.{1,1000}$", "a[ab]{1022}c"]
        {
            assert!(compile(text).is_ok(), "{text}");
        }
        for text in ["a[ab]{2000}c", "^.*a[ab]{2000}c", "(a[ab]{40}){40}", "^(a*[ab]){600,}", "a[ab]{1023}c"] {
            assert_eq!(compile(text).unwrap_err().kind(), ErrorKind::Limit, "{text}");
        }
    }
}
