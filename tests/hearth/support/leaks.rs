//! Looking for secrets where none may be: in files, in logs and in a relay's events.

use std::fs;
use std::path::{Path, PathBuf};

use data_encoding::{BASE64, HEXLOWER};
use regex::bytes::{Regex, RegexBuilder};
use serde_json::Value;

use super::{Device, Relay};

/// Shorter text turns up in ciphertext by chance.
const SHORTEST: usize = 8;
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// Every regular file under a folder, in order; none if the folder is missing.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let below = |path: PathBuf| if path.is_dir() { files_under(&path) } else { vec![path] };
    let mut files = entries.flat_map(below).filter(|path| path.is_file()).collect::<Vec<_>>();
    files.sort();
    files
}

pub struct Secrets(Regex);

impl Secrets {
    /// Each text is looked for as it is, as hex, as base64 and as the list of numbers that `Debug` makes of bytes.
    pub fn new(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let forms = texts.into_iter().flat_map(|text| forms(text.as_ref())).map(|form| regex::escape(&form));
        Self(RegexBuilder::new(&forms.collect::<Vec<_>>().join("|")).size_limit(1 << 30).build().unwrap())
    }

    /// The first secret in these bytes, or in a zstd frame among them: compressing hides nothing.
    pub fn find(&self, bytes: &[u8]) -> Option<String> {
        let plain = self.0.find(bytes).map(|found| String::from_utf8_lossy(found.as_bytes()).into_owned());
        plain.or_else(|| {
            memchr::memmem::find_iter(bytes, &ZSTD_MAGIC).find_map(|start| {
                let mut inflated = Vec::new();
                // Whatever follows the frame is an error, by which time the frame has been read.
                let _ = zstd::stream::copy_decode(&bytes[start..], &mut inflated);
                self.find(&inflated)
            })
        })
    }

    pub fn find_in_folder(&self, folder: &Path) -> Option<String> {
        files_under(folder).iter().find_map(|path| {
            let found = self.find(path.as_os_str().as_encoded_bytes()).or_else(|| self.find(&fs::read(path).ok()?))?;
            Some(format!("{found:?} in {}", path.display()))
        })
    }

    pub fn find_in_event(&self, event: &Value) -> Option<String> {
        let decoded = || BASE64.decode(event["content"].as_str()?.as_bytes()).ok();
        self.find(event.to_string().as_bytes()).or_else(|| self.find(&decoded()?))
    }

    #[track_caller]
    pub fn assert_not_on_device(&self, device: &Device) {
        assert!(!files_under(&device.home()).is_empty() && !device.logs().is_empty(), "there is nothing to scan");
        assert_eq!(self.find_in_folder(&device.home()), None);
        assert_eq!(self.find(device.logs().as_bytes()), None, "in a daemon's log");
    }

    #[track_caller]
    pub fn assert_not_on_relay(&self, relay: &Relay) {
        let events = relay.events();
        assert!(!events.is_empty(), "there is nothing to scan");
        assert_eq!(events.iter().find_map(|event| self.find_in_event(event)), None, "in an event");
        assert_eq!(self.find_in_folder(&relay.data()), None);
        assert_eq!(self.find(relay.logs().as_bytes()), None, "in the relay's log");
    }
}

fn forms(text: &str) -> Vec<String> {
    let bytes = text.as_bytes();
    assert!(bytes.len() >= SHORTEST, "{text:?} is too short to look for");
    let numbers = format!("{bytes:?}").trim_matches(['[', ']']).to_owned();
    // Base64 has three alignments. Only whole groups of three bytes do not depend on their neighbours.
    let aligned = (0..3).map(|skip| BASE64.encode(&bytes[skip..skip + (bytes.len() - skip) / 3 * 3]));
    [text.to_owned(), HEXLOWER.encode(bytes), numbers].into_iter().chain(aligned).collect()
}
