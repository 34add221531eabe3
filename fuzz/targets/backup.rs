//! Backups: an item's bytes, a file's bytes, and a sound file that the input damages or cuts.
#![no_main]

use std::sync::LazyLock;

use hearth_fuzz::{account, env};
use hearthd::internal::identity::Account;
use hearthd::internal::store::archive::{Flaws, Item, Reader, Writer, salt};

static ACCOUNT: LazyLock<Account> = LazyLock::new(account);

fn read(file: &[u8]) -> Option<(Vec<Item>, Flaws)> {
    let mut reader = Reader::open(file, &ACCOUNT, &env()).ok()?;
    Some((std::iter::from_fn(|| reader.next_item().unwrap()).collect(), reader.flaws()))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = (salt(input), read(input));
    if let Some(item) = Item::decode(input) {
        assert!(Item::decode(&item.encode()) == Some(item));
    }
    // Sealing is slow, so only inputs that ask for it get it.
    let Some((&[b'w', b'r', a, b, c, d, flip], rest)) = input.split_first_chunk() else { return };
    let mut written: Vec<_> = rest.split(|&byte| byte == b'\n').map(<[u8]>::to_vec).collect();
    written.insert(written.len() / 2, Item::Draft(vec![a; u16::from_be_bytes([a, b]).into()]).encode());
    let mut writer = Writer::start(Vec::new(), &ACCOUNT, &env()).unwrap();
    written.iter().for_each(|item| writer.push(item).unwrap());
    let mut file = writer.finish().unwrap();
    let at = usize::from(u16::from_be_bytes([c, d])) % file.len();
    match flip {
        0 => {}
        0xff => file.truncate(at),
        _ => file[at] ^= flip,
    }
    let sound: Vec<_> = written.iter().filter_map(|item| Item::decode(item)).collect();
    let Some((items, flaws)) = read(&file) else { return assert_ne!(flip, 0) };
    assert_eq!(flaws.cut || flaws.damaged_parts > 0, flip != 0);
    assert!(if flip == 0 { items == sound } else { items.iter().all(|item| sound.contains(item)) });
});
