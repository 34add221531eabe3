//! Invite links: as pasted text, and as a body behind sound checksums.
#![no_main]

use hearthd::internal::roster::{Link, encode_link};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for text in [String::from_utf8_lossy(input).into_owned(), encode_link(input)] {
        if let Ok(link) = Link::parse(&text) {
            assert_eq!(Link::parse(&link.to_text()), Ok(link));
        }
    }
});
