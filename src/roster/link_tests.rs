//! Links against the ways in which people paste them, and damage them.

use proptest::prelude::*;

use super::{InviteLink, Role, link_text};
use crate::env::{Env, Millis};
use crate::error::{ErrorKind, Result};
use crate::identity::WriterKey;
use crate::model::{RelayUrl, testing};

const CODE_AT: usize = "hearth://join#".len();

fn link_to(seed: u64, names: impl IntoIterator<Item = String>) -> Result<InviteLink> {
    let env = Env::seeded(seed, Millis::default);
    let collections = names.into_iter().map(|name| (WriterKey(env.random()), name)).collect();
    let relays = vec![RelayUrl::parse("wss://relay.example.com")?];
    Ok(InviteLink::new(&env, Role::Reader, Some(Millis(seed)), collections, relays, vec![], None)?.0)
}

fn link(seed: u64) -> InviteLink {
    link_to(seed, ["todos".to_owned()]).unwrap()
}

fn reason(pasted: &str) -> String {
    let error = InviteLink::parse(pasted).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Invite);
    assert!(error.to_string().split(' ').all(|word| word.len() <= CODE_AT), "{error}");
    error.details()["reason"].as_str().unwrap().to_owned()
}

#[test]
fn a_link_is_found_in_whatever_surrounds_it() {
    let (link, text) = (link(1), link(1).to_text());
    for pasted in [
        format!("\u{feff} {text}\r\n"),
        format!("Join me at {text} and say hello."),
        format!("“{text}”, she wrote"),
        format!("(<{text}>)."),
        format!("`{text}`"),
        format!("**{text}**!"),
        format!("[{text}]({text})"),
        format!("[{}…]({text})", &text[..30]),
        format!("<a href=\"{text}\">join</a>"),
        format!("リンク{text}です"),
        text.to_uppercase(),
        text.replace('#', "%23"),
        text.replace('#', "/#"),
        text.replace('#', "\\#"),
        text.replace("://", "%3A%2F%2F").replace('#', "%23"),
    ] {
        assert_eq!(InviteLink::parse(&pasted).as_ref(), Ok(&link), "{pasted}");
    }
}

#[test]
fn a_link_cut_anywhere_is_called_cut_short() {
    let text = link(1).to_text();
    for end in CODE_AT - 1..text.len() {
        assert_eq!(reason(&text[..end]), "cut_short");
        assert_eq!(reason(&format!("{}… {text:.9}", &text[..end])), "cut_short");
    }
    assert_eq!(reason(&format!("{} see you there tomorrow", &text[..text.len() - 9])), "cut_short");
}

#[test]
fn any_one_wrong_character_is_called_a_slip() {
    let text = link(1).to_text();
    for at in CODE_AT..text.len() {
        for wrong in ('a'..='z').chain('0'..='9').filter(|&wrong| !text[at..].starts_with(wrong)) {
            assert_eq!(reason(&format!("{}{wrong}{}", &text[..at], &text[at + 1..])), "malformed");
        }
    }
}

#[test]
fn no_link_and_two_links_are_refused() {
    for pasted in ["", "https://example.com/#abc", &format!("{} {}", link(1).to_text(), link(2).to_text())] {
        assert_eq!(reason(pasted), "malformed");
    }
}

#[test]
fn a_link_names_distinct_collections_and_not_too_many() {
    let refusal = |names: Vec<String>| link_to(1, names).unwrap_err().kind();
    assert_eq!(refusal(vec![]), ErrorKind::Validation);
    assert_eq!(refusal(vec!["a".to_owned(); 2]), ErrorKind::Validation);
    assert_eq!(refusal((0..500).map(|n| n.to_string()).collect()), ErrorKind::Limit);
    assert_eq!(format!("{:?}", link(1)), "Link");
}

#[test]
fn only_its_password_unlocks_a_link() {
    let (collections, password) = (link(1).collections, "café".to_owned().into());
    let (made, secret) =
        InviteLink::new(&Env::system(), Role::Writer, None, collections, vec![], vec![], Some(&password)).unwrap();
    let link = InviteLink::parse(&made.to_text()).unwrap();
    assert!(link.has_password() && link.seed != secret);
    assert_eq!(link.unlock(Some(&"cafe\u{301}".to_owned().into())), Ok(secret));
    for (wrong, words) in [(None, "needs a password"), (Some(""), "needs a password"), (Some("cafe"), "is wrong")] {
        let error = link.unlock(wrong.map(|wrong| wrong.to_owned().into()).as_ref()).unwrap_err();
        assert!(error.details()["reason"] == "password" && error.to_string().contains(words), "{error}");
    }
}

proptest! {
    #![proptest_config(testing::config())]

    #[test]
    fn a_link_survives_any_wrapping(
        seed: u64,
        names in prop::collection::btree_set("\\PC{1,12}", 1..4),
        width in 1..90_usize,
        filler in prop::sample::select(&[" ", "\r\n", "\n> > ", "-\n", "=\n", "\u{200b}", "\u{ad}", "\u{a0}", " │\n│ "][..]),
        (before, after) in ("\\PC{0,20}", "\\PC{0,20}"),
    ) {
        let link = link_to(seed, names).unwrap();
        let text = link.to_text();
        let lines: Vec<_> = text.as_bytes().chunks(width).map(String::from_utf8_lossy).collect();
        prop_assert_eq!(InviteLink::parse(&format!("{before}{}{after}", lines.join(filler))), Ok(link));
    }

    #[test]
    fn any_text_or_body_gives_an_invite_error(text in "(hearth://join#|[a-z2-7]{1,9}|\\PC| ){0,12}", body: Vec<u8>) {
        reason(&text);
        prop_assert_eq!(reason(&link_text::encode(&body)), "malformed");
    }
}
