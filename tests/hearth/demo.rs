//! The demo, with nobody at a terminal.

use serde_json::json;

use crate::support::{hearth, run, scratch};

#[test]
fn the_demo_syncs_merges_shares_and_cleans_up() {
    let temporary = scratch();
    let shown = run(hearth().args(["demo", "--json"]).env("TMPDIR", temporary.path())).json();
    assert_eq!(shown["crossed"], "hello from the laptop");
    assert_eq!(shown["merged"], json!({"id": "tea", "title": "Buy green tea", "packs": 3, "done": true}));
    assert_eq!(shown["shared"]["joined"], shown["merged"]);
    assert_eq!(shown["shared"]["added"], json!({"id": "bread", "title": "Buy rye bread"}));
    assert_eq!(shown["shared"]["by"], "A friend");
    assert_eq!(shown["relay"]["sample"]["kind"], 4078);
    assert_eq!(temporary.path().read_dir().unwrap().count(), 0);
}
