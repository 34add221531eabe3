//! From text to terms. Changing how means raising the view's version, since its indexes hold terms.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// A word ends with the letter that reaches this length.
const TERM_BYTES: usize = 64;
const ZERO_WIDTH_SPACE: char = '\u{200b}';

/// Rises with any of the Unicode tables that terms follow from. An index that was made with others could
/// not be kept level, since a record's old terms are worked out again to remove them.
pub const UNICODE_EDITION: u32 = {
    let (letters, forms, cases) =
        (char::UNICODE_VERSION, unicode_normalization::UNICODE_VERSION, caseless::UNICODE_VERSION);
    let major = letters.0 as u32 + forms.0 as u32 + cases.0 as u32;
    major * 16 + letters.1 as u32 + forms.1 as u32 + cases.1 as u32
};

/// The text without case, accents or variant forms.
pub(super) fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    // Most words of most texts need none of Unicode's tables.
    for piece in text.split_inclusive([' ', '\n', ZERO_WIDTH_SPACE]) {
        if piece.is_ascii() {
            folded.push_str(piece);
            continue;
        }
        for letter in piece.nfkd().default_case_fold().nfkd().filter(|letter| !is_ignored(*letter)).nfc() {
            match plain_spelling(letter) {
                Some(plain) => folded.push_str(plain),
                None => folded.push(letter),
            }
        }
        // Where words have no spaces, most texts lack this one too, so it must not matter.
        if piece.ends_with(ZERO_WIDTH_SPACE) && !folded.ends_with(is_unspaced) {
            folded.push(' ');
        }
    }
    folded.make_ascii_lowercase();
    folded
}

/// Not every mark is an accent: those of Thai, Hindi or kana tell one word from another.
fn is_ignored(letter: char) -> bool {
    match u32::from(letter) {
        // Accents.
        0x300..=0x36f | 0x1ab0..=0x1aff | 0x1dc0..=0x1dff | 0x20d0..=0x20ff | 0xfe20..=0xfe2f => true,
        // The vowel points of Hebrew and Arabic, which are mostly left out.
        0x591..=0x6ff => is_combining_mark(letter) || letter == '\u{640}',
        // What does not show: the soft hyphen, joiners and variation selectors.
        0xad | 0x200b..=0x200d | 0x2060 | 0xfe00..=0xfe0f | 0xe0100..=0xe01ef => true,
        _ => false,
    }
}

/// For the letters that Unicode does not take apart.
fn plain_spelling(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ł' => "l",
        'ø' => "o",
        'œ' => "oe",
        'þ' => "th",
        '\u{2bb}' | '\u{2bc}' => "'",
        _ => return None,
    })
}

/// Korean is among them, since it joins its words into compounds.
fn is_unspaced(letter: char) -> bool {
    matches!(
        u32::from(letter),
        0xe00..=0x109f // Thai, Lao, Tibetan, Burmese
        | 0x1100..=0x11ff | 0xac00..=0xd7ff // Hangul
        | 0x1780..=0x17ff | 0x1950..=0x19ff | 0x1a20..=0x1aaf | 0xaa60..=0xaadf // Khmer, Tai
        | 0x1b00..=0x1b7f | 0xa980..=0xa9ff // Balinese, Javanese
        | 0x2e80..=0xa4cf | 0xf900..=0xfaff | 0x1aff0..=0x1b2ff | 0x20000..=0x3ffff // Han, kana, Yi
    )
}

/// Letters and digits with nothing between them.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    /// Its script has no spaces, so it may be a whole sentence.
    pub unspaced: bool,
}

pub(super) fn words(folded: &str) -> impl Iterator<Item = Word<'_>> {
    let counts = |letter: char| letter.is_alphanumeric() || (!letter.is_ascii() && is_combining_mark(letter));
    let mut rest = folded;
    std::iter::from_fn(move || {
        rest = &rest[rest.find(counts)?..];
        let unspaced = rest.starts_with(is_unspaced);
        let end = rest.find(|letter| !counts(letter) || is_unspaced(letter) != unspaced);
        let text;
        (text, rest) = rest.split_at(end.unwrap_or(rest.len()));
        Some(Word { text, unspaced })
    })
}

impl<'a> Word<'a> {
    /// The word itself. If it is unspaced, a word could start anywhere in it, so each letter with the next.
    pub fn terms(self) -> impl Iterator<Item = &'a str> {
        let starts = self.text.char_indices().take(if self.unspaced { usize::MAX } else { 1 });
        starts.map(move |(start, _)| {
            let rest = &self.text[start..];
            let end = match self.unspaced {
                true => rest.char_indices().nth(2).map_or(rest.len(), |(end, _)| end),
                false => rest.ceil_char_boundary(TERM_BYTES),
            };
            &rest[..end]
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::testing::config;

    fn terms(text: &str) -> String {
        Vec::from_iter(words(&fold(text)).flat_map(Word::terms)).join(" ")
    }

    #[test]
    fn case_accents_and_variant_forms_are_folded_away() {
        for (text, expected) in [
            ("Crème BRÛLÉE, cre\u{300}me!", "creme brulee creme"),
            ("Straße STRAẞE İstanbul ISPARTA ılık", "strasse strasse istanbul isparta ilik"),
            ("Łódź Ærø Đà-Nẵng ǿ", "lodz aero da nang o"),
            ("ΟΔΌΣ οδός Ёлка", "οδοσ οδοσ елка"),
            ("ﬁn Ｔｅａ２ 𝐁old co\u{ad}op", "fin tea2 bold coop"),
            ("שָׁלוֹם كَتَبَ हिन्दी", "שלום كتب हिन्दी"),
            ("l'été a_b\0c 3.5 ❤️", "l ete a b c 3 5"),
            ("東京都のCafé。猫", "東京 京都 都の の cafe 猫"),
            ("Hawai\u{2bb}i don\u{2bc}t tea\u{200b}pot", "hawai i don t tea pot"),
            ("ｶﾞｽ 한국", "ガス ス 한국 국"),
            ("ข้า\u{200b}ว", "ข้ ้า าว ว"),
        ] {
            assert_eq!(terms(text), expected);
        }
        assert_eq!(terms(&"Я".repeat(99)), "я".repeat(32));
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn text_has_the_same_terms_however_it_is_composed(text in "(\\PC|[a-zÀ-ž\u{300}-\u{345}ᾀ-ῼ가-힣か-ぽ \\x00]){0,12}") {
            prop_assert_eq!(terms(&String::from_iter(text.nfd())), terms(&text));
            prop_assert_eq!(terms(&String::from_iter(text.nfkc())), terms(&text));
            prop_assert!(!terms(&text).contains('\0'));
        }
    }
}
