//! The address of a relay or a peer, in one spelling.

use std::fmt;

use ::url::{Host, Url};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

const MAX_BYTES: usize = 1024;

/// A `ws://` or `wss://` address. Two spellings of one address are equal.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct RelayUrl(String);

impl RelayUrl {
    /// No message quotes `text`, which may hold a password.
    pub fn parse(text: &str) -> Result<Self> {
        let refuse = |cause: &str| {
            Error::invalid("url", format!("the relay's address {cause}; write it like wss://relay.example.com"))
        };
        let text = text.trim();
        if !text.split_once("://").is_some_and(|(scheme, _)| ["ws", "wss"].contains(&&*scheme.to_lowercase())) {
            return Err(refuse("must start with wss:// or ws://"));
        }
        if text.contains(|c: char| c.is_whitespace() || c.is_control()) {
            return Err(refuse("holds a space or a control character"));
        }
        let url = Url::parse(text).map_err(|error| refuse(&format!("cannot be read ({error})")))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(refuse("may not hold a user name or a password"));
        }
        if url.fragment().is_some() {
            return Err(refuse("may not hold a #"));
        }
        if url.port() == Some(0) {
            return Err(refuse("names port 0, where nothing can listen"));
        }
        let mut text = url.to_string();
        if url.path() == "/" && url.query().is_none() {
            text.pop();
        }
        if text.len() > MAX_BYTES {
            return Err(refuse(&format!("is longer than {MAX_BYTES} bytes")));
        }
        Ok(Self(text))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn uses_tls(&self) -> bool {
        self.0.starts_with("wss:")
    }

    /// The name or the IP address, without the brackets of IPv6, and the port.
    pub fn host_and_port(&self) -> (String, u16) {
        let url = Url::parse(&self.0).expect("it was parsed when it was made");
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            _ => url.host_str().unwrap_or_default().to_owned(),
        };
        (host, url.port_or_known_default().unwrap_or_default())
    }
}

impl TryFrom<String> for RelayUrl {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        Self::parse(&text)
    }
}

impl fmt::Display for RelayUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Leaves out the path and the query, where private relays keep a token.
impl fmt::Debug for RelayUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (host, port) = self.host_and_port();
        write!(f, "{host}:{port}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_are_equal() {
        for (text, normal) in [
            (" WSS://Relay.Example.com:443/ ", "wss://relay.example.com"),
            ("ws://127.0.0.1:7000/", "ws://127.0.0.1:7000"),
            ("ws://[::1]:80/Inbox/", "ws://[::1]/Inbox/"),
            ("wss://relay.example.com?token=a/", "wss://relay.example.com/?token=a/"),
        ] {
            assert_eq!(RelayUrl::parse(text).unwrap().as_str(), normal);
            assert_eq!(RelayUrl::parse(normal).unwrap().as_str(), normal);
        }
        assert_eq!(RelayUrl::parse("wss://[::1]").unwrap().host_and_port(), ("::1".to_owned(), 443));
    }

    #[test]
    fn a_bad_address_is_refused_with_its_cause() {
        for (text, cause) in [
            ("relay.example.com:80", "must start with"),
            ("https://relay.example.com", "must start with"),
            ("wss://", "empty host"),
            ("wss://a:99999", "invalid port"),
            ("wss://a:0", "port 0"),
            ("wss://a\tb", "a space"),
            ("wss://a#b", "a #"),
            ("wss://owner:hunter2@a", "a password"),
        ] {
            let error = RelayUrl::parse(text).unwrap_err();
            assert_eq!(error.field(), Some("url"));
            assert!(error.to_string().contains(cause) && !error.to_string().contains("hunter2"), "{error}");
            assert!(serde_json::from_value::<RelayUrl>(text.into()).is_err());
        }
    }
}
