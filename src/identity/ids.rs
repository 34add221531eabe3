//! Fixed-size ids that are written as lower-case hex.

/// Declares an id of so many bytes: hex in JSON, raw bytes in binary formats.
macro_rules! hex_id {
    ($(#[$doc:meta])* $name:ident, $size:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $size]);

        impl $name {
            /// The first bytes of a hash.
            #[allow(dead_code, reason = "some ids are random")]
            pub fn truncating(hash: &[u8; 32]) -> Self {
                Self(std::array::from_fn(|i| hash[i]))
            }

            pub fn parse(hex: &str) -> Option<Self> {
                let mut bytes = [0; $size];
                let fits = hex.len() == 2 * $size
                    && data_encoding::HEXLOWER.decode_mut(hex.as_bytes(), &mut bytes).is_ok();
                fits.then_some(Self(bytes))
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(data_encoding::HEXLOWER.encode_mut_str(&self.0, &mut [0; 2 * $size]))
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                if out.is_human_readable() { out.collect_str(self) } else { self.0.serialize(out) }
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                if !input.is_human_readable() {
                    return <[u8; $size]>::deserialize(input).map(Self);
                }
                Self::parse(&String::deserialize(input)?)
                    .ok_or_else(|| serde::de::Error::custom(concat!("not ", $size, " bytes of hex")))
            }
        }
    };
}
pub(crate) use hex_id;

hex_id!(
    /// Names a collection on this account's devices. It never travels.
    CollectionId,
    16
);
