//! One computed member of one group, as it stands so far.

use std::cmp::Ordering;

use serde::Deserialize;
use serde_json::Number;

use super::sum::Sum;
use crate::error::{ErrorKind, Result};
use crate::model::query::order_key;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Function {
    Count,
    Sum,
    Avg,
    Min,
    Max,
}

pub(super) enum Figure {
    Count(u64),
    Sum(Sum),
    Avg(Sum),
    /// The value that lies on one side of all others. Both are empty until there is one.
    Extreme {
        side: Ordering,
        key: Vec<u8>,
        raw: String,
    },
}

impl Figure {
    pub fn new(function: Function) -> Self {
        let extreme = |side| Self::Extreme { side, key: Vec::new(), raw: String::new() };
        match function {
            Function::Count => Self::Count(0),
            Function::Sum => Self::Sum(Sum::default()),
            Function::Avg => Self::Avg(Sum::default()),
            Function::Min => extreme(Ordering::Less),
            Function::Max => extreme(Ordering::Greater),
        }
    }

    /// Takes a canonical value other than null.
    pub fn add(&mut self, value: &str, scratch: &mut Vec<u8>) {
        match self {
            Self::Count(count) => *count += 1,
            Self::Sum(sum) | Self::Avg(sum) => sum.add(value),
            Self::Extreme { side, key, raw } => {
                scratch.clear();
                order_key(value, scratch);
                let order = scratch[..].cmp(key);
                // Of spellings such as 1 and 1.0, the same one shows whichever is met first.
                if raw.is_empty() || order == *side || (order.is_eq() && value < raw.as_str()) {
                    key.clone_from(scratch);
                    value.clone_into(raw);
                }
            }
        }
    }

    /// It never shrinks.
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Count(_) => 0,
            Self::Sum(sum) | Self::Avg(sum) => sum.heap_bytes(),
            Self::Extreme { key, raw, .. } => key.capacity() + raw.capacity(),
        }
    }

    /// Its canonical value. `name` is for the error.
    pub fn finish(&self, name: &str) -> Result<String> {
        let beyond = |what: &str| {
            let message =
                format!("the sum for `{name:.80}` does not fit in {what}; narrow `where`, or group it further");
            ErrorKind::Limit.says(message).with("limit", "sum")
        };
        let double = |double| Number::from_f64(double).ok_or_else(|| beyond("a double"));
        let number = match self {
            Self::Count(count) => Number::from(*count),
            Self::Sum(sum) => match sum.integer() {
                Some(integer) => Number::from_i128(integer).ok_or_else(|| beyond("64 bits"))?,
                None => double(sum.double())?,
            },
            Self::Avg(sum) if sum.terms > 0 => double(sum.double() / sum.terms as f64)?,
            Self::Extreme { raw, .. } if !raw.is_empty() => return Ok(raw.clone()),
            Self::Avg(_) | Self::Extreme { .. } => return Ok("null".to_owned()),
        };
        Ok(number.to_string())
    }
}
