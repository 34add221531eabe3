//! Data for tests.

use rand::SeedableRng;
use rand::distributions::{Alphanumeric, DistString};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

/// Text that hardly compresses, the same for the same seed.
pub fn noise(seed: u64, length: usize) -> String {
    Alphanumeric.sample_string(&mut ChaCha8Rng::seed_from_u64(seed), length)
}

/// Small records, in id order.
pub fn numbered(count: usize) -> Vec<Value> {
    (0..count).map(|n| json!({"id": format!("r{n:06}"), "n": n, "text": noise(n as u64, 40)})).collect()
}
