//! Changes as signed, encrypted events. Pure: no I/O, and no clock but the one passed in.

mod event;

pub use event::{DATA_KIND, MAX_EVENT_BYTES, decode_event, encode_event, event_bytes, sign, tag, tag_values};
