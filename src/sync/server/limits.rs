//! What a client may ask of the server, and the NIP-11 document that says so.

use std::num::NonZeroU32;

use serde_json::{Value, json};

use crate::wire::MAX_EVENT_BYTES;

pub const MAX_CONNECTIONS: usize = 512;
pub const MAX_FRAME_BYTES: usize = 256 << 10;
/// Open subscriptions on one connection.
pub const MAX_SUBSCRIPTIONS: usize = 128;
pub const MAX_NAME_CHARS: usize = 64;
/// Filters in one subscription.
pub const MAX_FILTERS: usize = 10;
/// Values in each list of a filter.
pub const MAX_FILTER_VALUES: usize = 1000;
/// Values in all the open filters of one connection.
pub const MAX_OPEN_VALUES: usize = 50_000;
/// Keys that one connection may prove.
pub const MAX_PROVED_KEYS: usize = 2048;
/// Open reconciliations on one connection.
pub const MAX_RECONCILIATIONS: usize = 16;
/// Events listed for all the open reconciliations of a server, at 40 bytes each.
pub const MAX_RECONCILED_EVENTS: usize = 4_000_000;
/// One answer of a reconciliation, before hex doubles it.
pub const MAX_RECONCILE_BYTES: u64 = 250_000;
/// Events from one connection, unless the host says otherwise.
pub const EVENTS_A_MINUTE: NonZeroU32 = NonZeroU32::new(30_000).unwrap();
/// However few events a connection may send, it may start this many subscriptions and reconciliations.
pub const MIN_QUERIES_A_MINUTE: u32 = 6000;
pub const MAX_SECONDS_AHEAD: u64 = 15 * 60;

pub(super) fn information() -> Value {
    json!({
        "name": "Hearth",
        "description": "Keeps the encrypted events that Hearth syncs: kinds 4078, 5 and 1059.",
        "software": env!("CARGO_PKG_NAME"),
        "version": env!("CARGO_PKG_VERSION"),
        "supported_nips": [1, 9, 11, 42, 77],
        "limitation": {
            "max_message_length": MAX_FRAME_BYTES,
            "max_subscriptions": MAX_SUBSCRIPTIONS,
            "max_filters": MAX_FILTERS,
            "max_subid_length": MAX_NAME_CHARS,
            "max_content_length": MAX_EVENT_BYTES,
            "created_at_upper_limit": MAX_SECONDS_AHEAD,
            "auth_required": false,
            "payment_required": false,
            "restricted_writes": true,
            // NIP-11 has no names for the rest.
            "max_event_bytes": MAX_EVENT_BYTES,
            "max_connections": MAX_CONNECTIONS,
            "max_filter_values": MAX_FILTER_VALUES,
            "max_open_filter_values": MAX_OPEN_VALUES,
            "max_authenticated_keys": MAX_PROVED_KEYS,
            "max_negentropy_sessions": MAX_RECONCILIATIONS,
            "max_negentropy_events": MAX_RECONCILED_EVENTS,
            "max_negentropy_frame_bytes": MAX_RECONCILE_BYTES,
        },
    })
}
