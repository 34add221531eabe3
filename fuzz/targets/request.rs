//! A socket's bytes: framing, parameters, filters and schemas. Every reply must be a line of JSON.
#![no_main]

use hearth_fuzz::on_device;
use hearthd::internal::engine::seal;
use hearthd::internal::rpc::answer_offline;
use serde_json::value::RawValue;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    on_device(|snapshot, txn| {
        for reply in String::from_utf8(answer_offline(input, snapshot, txn)).unwrap().split_terminator('\n') {
            assert!(serde_json::from_str::<&RawValue>(reply).is_ok(), "{reply}");
            assert!(!reply.contains(r#""damaged":true,"kind":"storage""#), "{reply}");
        }
        seal::seal_drafts(txn)
    });
});
