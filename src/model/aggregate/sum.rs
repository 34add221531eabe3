//! Sums that lose nothing on the way, and are rounded at most once, at the end.

/// Digits of 64 bits, from the least double up to the sum of 2^64 of the greatest.
const DIGITS: usize = 34;
/// The place of 1, where the least double has the place 0.
const ONE: usize = 1074;

#[derive(Default)]
pub(super) struct Sum {
    integers: i128,
    doubles: Option<Box<Fixed>>,
    pub terms: u64,
}

/// A fixed-point number. Each digit has room for its carries, which are settled only in rounding.
#[derive(Clone)]
struct Fixed([i128; DIGITS]);

impl Sum {
    /// Adds a canonical value, if it is a number.
    pub fn add(&mut self, raw: &str) {
        if let Ok(integer) = raw.parse::<i64>().map(i128::from).or_else(|_| raw.parse::<u64>().map(i128::from)) {
            self.integers += integer;
        } else if let Some(double) = raw.parse::<f64>().ok().filter(|double| double.is_finite()) {
            self.doubles.get_or_insert_with(|| Box::new(Fixed([0; DIGITS]))).add_double(double);
        } else {
            return;
        }
        self.terms += 1;
    }

    /// The sum, if all its terms are integers.
    pub fn integer(&self) -> Option<i128> {
        self.doubles.is_none().then_some(self.integers)
    }

    /// The nearest double, which may be infinite.
    pub fn double(&self) -> f64 {
        let Some(mut all) = self.doubles.as_deref().cloned() else { return self.integers as f64 };
        let (size, negative) = (self.integers.unsigned_abs(), self.integers < 0);
        all.add(size as u64, ONE, negative);
        all.add((size >> 64) as u64, ONE + 64, negative);
        all.round()
    }

    pub fn heap_bytes(&self) -> usize {
        self.doubles.as_ref().map_or(0, |_| size_of::<Fixed>())
    }
}

impl Fixed {
    fn add_double(&mut self, double: f64) {
        let (exponent, fraction) = ((double.to_bits() >> 52 & 0x7ff) as usize, double.to_bits() & ((1 << 52) - 1));
        self.add(fraction | u64::from(exponent > 0) << 52, exponent.saturating_sub(1), double < 0.0);
    }

    fn add(&mut self, bits: u64, place: usize, negative: bool) {
        let (bits, sign) = (u128::from(bits) << (place % 64), if negative { -1 } else { 1 });
        self.0[place / 64] += sign * i128::from(bits as u64);
        self.0[place / 64 + 1] += sign * (bits >> 64) as i128;
    }

    fn round(&self) -> f64 {
        let mut carry = 0;
        let digits = self.0.map(|digit| {
            let total = digit + carry;
            carry = total >> 64;
            total as u64
        });
        if carry < 0 {
            return -Self(self.0.map(|digit| -digit)).round();
        }
        let low = digits.iter().rposition(|digit| *digit != 0).unwrap_or(0).saturating_sub(1);
        // Whatever lies below the two highest digits can only break a tie.
        let rest = u128::from(digits[..low].iter().any(|digit| *digit != 0));
        let head = (u128::from(digits[low + 1]) << 64 | u128::from(digits[low]) | rest) as f64;
        (0..low).fold(head * f64::from_bits(1), |double, _| double * (1u128 << 64) as f64)
    }
}
