//! The source of every choice.

use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn seed(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.gen_range(0..bound as u64) as usize
    }

    pub fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Text that compresses poorly.
    pub fn noise(&mut self, bytes: usize) -> String {
        let mut raw = vec![0; bytes * 3 / 4];
        self.0.fill_bytes(&mut raw);
        data_encoding::BASE64_NOPAD.encode(&raw)
    }
}
