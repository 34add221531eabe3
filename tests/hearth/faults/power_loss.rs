//! The engine, cut off after each single thing that it asks of the disk.

use std::sync::Arc;

use hearthd::internal::engine::{Engine, records, seal, stage};
use hearthd::internal::env::{Env, Millis};
use hearthd::internal::identity::{Salt, Secret};
use hearthd::internal::model::Fields;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::volatile_disk::{Moment, VolatileDisk};
use super::*;

const COLLECTIONS: [&str; 2] = ["left", "right"];

fn open(disk: &VolatileDisk, seed: u64) -> Engine {
    let account = identity::Account::from_key(Salt([1; 32]), Secret::new([2; 32]));
    let opened = Engine::open(Arc::new(disk.clone()), Env::seeded(seed, || Millis(1_790_000_000_000)), account);
    opened.unwrap_or_else(|error| panic!("the home does not open: {error}"))
}

fn fields(number: u64) -> Fields {
    Fields::parse(&json!({"text": noise(number, [30, 9000][number as usize % 2])}).to_string()).unwrap().1
}

/// One transaction, across two collections.
fn write(engine: &mut Engine, number: u64) {
    let id = number.to_string();
    let put = |stage: &mut hearthd::internal::engine::Stage| {
        stage.make_atomic();
        COLLECTIONS.iter().try_for_each(|name| records::put(stage, name, &id, fields(number)))
    };
    engine.write(|txn| stage::stage(txn, put)).unwrap();
}

/// How many transactions show. Each must be whole, and none may be missing before the last.
fn shown(engine: &Engine) -> u64 {
    let snapshot = engine.snapshot();
    let count = snapshot.count(COLLECTIONS[0]).unwrap();
    for name in COLLECTIONS {
        assert_eq!(snapshot.count(name).unwrap(), count, "a transaction shows by half");
        assert!((0..count).all(|n| snapshot.get(name, &n.to_string()).unwrap() == Some(fields(n))));
    }
    count
}

/// Each moment of a short life, with how many transactions had been acknowledged by then.
fn life() -> Vec<(Moment, u64)> {
    let (disk, mut moments, mut acknowledged) = (VolatileDisk::default(), Vec::new(), 0);
    let mut engine = open(&disk, 0);
    // A home has no account before this point.
    disk.take_moments();
    for step in "write write seal flush write reopen write rebuild seal shrink write".split(' ') {
        match step {
            "write" => write(&mut engine, acknowledged),
            "seal" => engine.write(seal::seal_drafts).unwrap(),
            "flush" => engine.flush().unwrap(),
            "rebuild" => engine.rebuild().unwrap(),
            "shrink" => engine.shrink().unwrap(),
            _ => {
                engine.close();
                engine = open(&disk, 1);
            }
        }
        moments.extend(disk.take_moments().into_iter().map(|moment| (moment, acknowledged)));
        acknowledged += u64::from(step == "write");
        moments.last_mut().unwrap().1 = acknowledged;
    }
    moments
}

#[test]
fn power_loss_at_any_write_loses_nothing_acknowledged() {
    let (moments, mut rng) = (life(), ChaCha8Rng::seed_from_u64(1));
    assert!(moments.len() > 100);
    for (index, (moment, acknowledged)) in moments.iter().enumerate() {
        for chance in [0.0, 0.5, 0.95, 1.0] {
            let count = shown(&open(&moment.after_power_loss(&mut rng, chance), 2));
            assert!([*acknowledged, acknowledged + 1].contains(&count), "{count} of {acknowledged} at step {index}");
        }
    }
}

#[test]
fn a_second_power_loss_during_recovery_loses_nothing_that_showed() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for (moment, acknowledged) in life().iter().step_by(3) {
        let disk = moment.after_power_loss(&mut rng, 0.9);
        let mut engine = open(&disk, 2);
        let (count, recovery) = (shown(&engine), disk.take_moments());
        let again = recovery.choose(&mut rng).unwrap().after_power_loss(&mut rng, 0.7);
        assert!(count >= *acknowledged && shown(&open(&again, 3)) >= count);

        write(&mut engine, count);
        let last = disk.take_moments().pop().unwrap().after_power_loss(&mut rng, 0.0);
        assert_eq!(shown(&open(&last, 3)), count + 1);
    }
}
