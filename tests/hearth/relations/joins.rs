//! The fields of join records, and paths that go through a relation.

use serde_json::{Value, json};

use super::{apart, blog, ids, included, pairs};
use crate::support::*;

#[tokio::test]
async fn an_include_filters_and_sorts_by_join_fields() {
    let device = Device::alone();
    blog(&device);
    device.collection("reviews").define(json!({"fields": {"at": "date"}}));
    let hearth = crate::client::connect(&device).await;
    let posts = hearth.collection::<Value>("posts");
    let steps = hearth.transaction().relate_with(&posts, "a", "reviewers", &["p"], &json!({"stars": 1}));
    let fields = json!({"stars": 2, "at": "2020-01-01T12:00:00Z"});
    steps.relate_with(&posts, "a", "reviewers", &["q"], &fields).commit().await.unwrap();
    let posts = device.collection("posts");
    for (options, expected) in [
        (json!({"where": {"_through.stars": 1, "name": "One"}}), "p"),
        (json!({"where": {"_through.at": "2020-01-01T13:00:00+01:00"}}), "q"),
        (json!({"sort": ["-_through.stars"], "limit": 1}), "q"),
    ] {
        let mut reply = posts.call("record.get", json!({"id": "a", "include": {"reviewers": options}}));
        assert_eq!(ids(reply["record"]["reviewers"].take()), expected, "{options}");
    }
    posts
        .fail("query", json!({"where": {"$related": {"reviewers": {"_through.stars": 1}}}}))
        .is("validation", "inverse");
}

#[test]
fn a_path_through_a_relation_is_refused() {
    let device = Device::alone();
    blog(&device);
    let (posts, clause) = (device.collection("posts"), json!({"$not": {"author.name": "One"}}));
    for (method, params) in [
        ("query", json!({"where": clause})),
        ("watch", json!({"where": clause})),
        ("query", json!({"sort": ["-author.name"]})),
        ("query", json!({"include": {"children": {"where": clause}}})),
        ("query", json!({"where": {"$related": {"parent": clause}}})),
        ("record.delete", json!({"id": "a", "if": clause})),
        ("aggregate", json!({"groupBy": ["author.name"], "compute": {"n": {"count": "*"}}})),
    ] {
        posts.fail(method, params).is("validation", "$related");
    }
    assert_eq!(ids(posts.call("query", json!({"where": {"$not": {"authors.name": "One"}}}))["records"].take()), "ab");
}

#[test]
fn devices_that_relate_an_archived_pair_bring_back_one_record() {
    let relate =
        |device: &Device| drop(device.collection("posts").call("record.relate", pairs("a", "reviewers", &["p"])));
    let before = |device: &Device| {
        blog(device);
        relate(device);
        let join = included(device, "posts", "a", "reviewers")[0]["_through"]["id"].take();
        device.collection("reviews").on("record.archive", join.as_str().unwrap());
    };
    let (_circle, devices) = apart(|laptop, phone| [laptop, phone].into_iter().for_each(relate), before);
    for device in &devices {
        assert_eq!(ids(included(device, "posts", "a", "reviewers")), "p");
        assert_eq!(device.collection("reviews").call("count", json!({"archived": "include"}))["count"], 1);
    }
}
