//! The roster converges, and keeps its promises, whatever items it holds and however they came.

use std::collections::BTreeSet;

use nostr::secp256k1::schnorr::Signature;
use proptest::prelude::*;

use super::{
    Epoch, EpochId, EpochTag, Grant, Invite, InviteId, Item, MAX_JOINS, Profile, Removal, Role, Roster, Route,
};
use crate::env::Millis;
use crate::identity::{Secret, WriterKey};
use crate::model::testing::config;

type Signed = (WriterKey, Item);

const OWNER: WriterKey = WriterKey([0; 32]);

// Every range is small, so that items often speak of the same thing.
fn key(range: std::ops::Range<u8>) -> impl Strategy<Value = WriterKey> {
    range.prop_map(|byte| WriterKey([byte; 32]))
}

fn invite() -> impl Strategy<Value = WriterKey> {
    key(1..4)
}

fn member() -> impl Strategy<Value = WriterKey> {
    key(4..8)
}

fn account() -> impl Strategy<Value = WriterKey> {
    key(8..11)
}

fn time() -> impl Strategy<Value = Millis> {
    (0..3u64).prop_map(Millis)
}

fn role() -> impl Strategy<Value = Role> {
    prop_oneof![Just(Role::Writer), Just(Role::Reader)]
}

fn secret() -> impl Strategy<Value = Secret> {
    (0..5u8).prop_map(|byte| Secret::new([byte; 32]))
}

fn name() -> impl Strategy<Value = Option<String>> {
    prop::option::of("[ab]")
}

/// Proofs are checked before an item reaches the roster.
fn proof() -> Signature {
    Signature::from_slice(&[1; 64]).unwrap()
}

fn owners_item() -> impl Strategy<Value = Item> {
    use prop::collection::btree_set;
    prop_oneof![
        (account(), time()).prop_map(|(account, at)| Item::Owner { account, at, proof: proof() }),
        (invite(), role(), time(), prop::option::of(1..3u32)).prop_map(|(key, role, at, uses)| {
            Item::Invite(Invite { key, id: InviteId::default(), role, at, expires: None, uses })
        }),
        invite().prop_map(|invite| Item::Close { invite }),
        (member(), 0..3u32, role(), account(), invite(), time()).prop_map(
            |(member, term, role, account, invite, joined)| {
                Item::Grant(Grant { member, term, role, account, invite, joined })
            }
        ),
        (member(), account(), name()).prop_map(|(member, account, name)| Item::Remove(Removal {
            member,
            account,
            name
        })),
        member().prop_map(|member| Item::Notice { member }),
        (secret(), btree_set(key(1..8), 0..4), btree_set(secret(), 0..3))
            .prop_map(|(secret, excludes, carries)| Item::Epoch(Epoch { secret, excludes, carries })),
        (key(1..8), secret()).prop_map(|(receiver, secret)| {
            Item::Wrapped { receiver, tag: EpochTag::truncating(&receiver.0), epochs: [EpochId::of(&secret)].into() }
        }),
        (0..3u64, any::<bool>()).prop_map(|(version, fixed)| Item::Route(Route { version, fixed, ..Route::default() })),
    ]
}

fn items() -> impl Strategy<Value = Vec<Signed>> {
    let item = prop_oneof![
        9 => owners_item().prop_map(|item| (OWNER, item)),
        3 => (invite(), member(), account(), time()).prop_map(|(invite, member, account, at)| {
            (invite, Item::Join { member, account, at, proofs: [proof(); 2] })
        }),
        1 => member().prop_map(|member| (member, Item::Leave {})),
        2 => (member(), time(), name()).prop_map(|(member, version, name)| {
            (member, Item::Profile { version, profile: Profile { name, ..Profile::default() } })
        }),
    ];
    prop::collection::vec(item, 0..40)
}

fn roster_of(items: &[Signed]) -> Roster {
    let mut roster = Roster::default();
    for (signer, item) in items {
        roster.apply(*signer, item.clone());
    }
    roster
}

/// Some items, and the same ones shuffled, half of them twice.
fn two_orders() -> impl Strategy<Value = (Vec<Signed>, Vec<Signed>)> {
    items().prop_flat_map(|items| {
        let repeated = [&items[..], &items[..items.len() / 2]].concat();
        (Just(items), Just(repeated).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_roster_converges_in_any_order((items, shuffled) in two_orders()) {
        let (one, other) = (roster_of(&items), roster_of(&shuffled));
        prop_assert_eq!(one.members(), other.members());
        prop_assert_eq!(one.usable(), other.usable());
        prop_assert_eq!(one, other);
    }

    #[test]
    fn a_removal_wins_over_every_grant_and_join(items in items()) {
        let roster = roster_of(&items);
        for (_, item) in &items {
            if let Item::Remove(Removal { member, .. }) = item {
                prop_assert!(!roster.members().contains_key(member) && !roster.receivers().contains(member));
            }
        }
    }

    #[test]
    fn a_closed_invite_admits_only_those_who_were_granted(items in items()) {
        let roster = roster_of(&items);
        for (member, grant) in roster.members() {
            prop_assert!(roster.is_granted(member) || !roster.is_closed(grant.invite));
        }
    }

    #[test]
    fn one_new_epoch_gives_writers_a_key_and_newcomers_the_whole_past(items in items()) {
        let (mut roster, fresh) = (roster_of(&items), Secret::new([99; 32]));
        let past: BTreeSet<_> = roster.secrets().into_iter().cloned().collect();
        let epoch = roster.next_epoch(fresh.clone());
        prop_assert_eq!(&epoch.carries, &past);
        prop_assert!(epoch.excludes.is_disjoint(&roster.receivers()));
        let mut briefed = roster.clone();
        briefed.apply(OWNER, Item::Epoch(roster.next_epoch_in_brief(fresh.clone())));
        prop_assert_eq!(briefed.barred(), roster.barred());
        briefed.apply(OWNER, Item::Epoch(epoch.clone()));
        roster.apply(OWNER, Item::Epoch(epoch));
        prop_assert!(!roster.needs_epoch() && roster.usable().contains(&&fresh));
        prop_assert_eq!(briefed, roster);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, ..config() })]

    #[test]
    fn the_same_joins_count_in_any_order_and_the_rest_are_forgotten(
        order in Just(Vec::from_iter(0..MAX_JOINS as u64 + 50)).prop_shuffle(),
        spared in account(),
    ) {
        let (key, id) = (WriterKey([1; 32]), InviteId::default());
        let invite = Invite { key, id, role: Role::Writer, at: Millis(0), expires: None, uses: None };
        let mut roster = roster_of(&[(OWNER, Item::Invite(invite))]);
        let last = order.len() as u64 - 1;
        for at in order {
            let member = WriterKey(std::array::from_fn(|i| *at.to_be_bytes().get(i).unwrap_or(&9)));
            let account = if at == last { spared } else { member };
            roster.apply(key, Item::Join { member, account, at: Millis(at), proofs: [proof(); 2] });
            roster.apply(member, Item::Profile { version: Millis(0), profile: Profile::default() });
            roster.trim_joins(key, spared);
        }
        roster.trim_strangers([].into_iter());
        prop_assert!(roster.is_full(key));
        prop_assert!(roster.joins().map(|join| join.joined.0).eq(0..MAX_JOINS as u64));
        prop_assert_eq!((roster.members().len(), roster.joins_of(spared).count()), (MAX_JOINS, 1));
        prop_assert_eq!(serde_json::to_value(&roster).unwrap()["profiles"].as_object().unwrap().len(), MAX_JOINS + 1);
    }
}
