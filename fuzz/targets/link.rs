//! Invite links: as pasted text, and as a body behind sound checksums.
#![no_main]

use hearthd::internal::roster::{InviteLink, encode_link};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for text in [String::from_utf8_lossy(input).into_owned(), encode_link(input)] {
        if let Ok(link) = InviteLink::parse(&text) {
            assert_eq!(InviteLink::parse(&link.to_text()), Ok(link));
        }
    }
});
