//! What an invite link holds, and how its password guards it.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use super::{Role, link_text};
use crate::env::{Env, Millis};
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Password, Secret, WriterKey, stretch};
use crate::model::RelayUrl;

/// Of relays, and of peers: whoever joins dials them all.
const MAX_ADDRESSES: usize = 32;

/// Tells a wrong password from an invite that no relay holds.
type Check = [u8; 4];

/// A bearer secret: `Debug` shows nothing of it.
#[derive(Clone, PartialEq, Eq)]
pub struct InviteLink {
    pub seed: Secret,
    pub role: Role,
    pub expires: Option<Millis>,
    /// The owner's sharing key for each collection, and the owner's name for it.
    pub collections: Vec<(WriterKey, String)>,
    pub relays: Vec<RelayUrl>,
    pub peers: Vec<RelayUrl>,
    check: Option<Check>,
}

/// The order of these fields is the format.
#[derive(Serialize, Deserialize)]
struct Body {
    seed: [u8; 32],
    role: Role,
    expires: Option<Millis>,
    check: Option<Check>,
    collections: Vec<(WriterKey, String)>,
    relays: Vec<RelayUrl>,
    peers: Vec<RelayUrl>,
}

impl Drop for Body {
    fn drop(&mut self) {
        self.seed.zeroize();
    }
}

impl InviteLink {
    /// A new link, and what [`InviteLink::unlock`] will give for it. A password takes about a second.
    pub fn new(
        env: &Env,
        role: Role,
        expires: Option<Millis>,
        collections: Vec<(WriterKey, String)>,
        relays: Vec<RelayUrl>,
        peers: Vec<RelayUrl>,
        password: Option<&Password>,
    ) -> Result<(Self, Secret)> {
        let seed = Secret::new(env.random());
        let check = password.map(|_| Check::default());
        let mut link = Self { seed, role, expires, collections, relays, peers, check };
        link.check_contents()?;
        if link.body().len() > link_text::MAX_BODY_BYTES {
            let message = "that is too much for one link; share fewer collections at a time, or name fewer relays";
            return Err(ErrorKind::Limit.says(message).with("limit", "link"));
        }
        let unlocked = password.map_or_else(|| Ok(link.seed.clone()), |password| link.mixed_with(password))?;
        link.check = password.map(|_| check_of(&unlocked));
        Ok((link, unlocked))
    }

    /// Finds the link in whatever was pasted. No error quotes it.
    pub fn parse(pasted: &str) -> Result<Self> {
        let unreadable = || {
            let message = "this link holds no invite that Hearth can use; ask for a new one";
            ErrorKind::Invite.says(message).with("reason", "malformed")
        };
        let mut body: Body = postcard::from_bytes(&link_text::decode(pasted)?).map_err(|_| unreadable())?;
        let link = Self {
            seed: Secret::new(body.seed),
            role: body.role,
            expires: body.expires,
            collections: std::mem::take(&mut body.collections),
            relays: std::mem::take(&mut body.relays),
            peers: std::mem::take(&mut body.peers),
            check: body.check,
        };
        link.check_contents().map_err(|_| unreadable())?;
        Ok(link)
    }

    pub fn to_text(&self) -> String {
        link_text::encode(&self.body())
    }

    pub fn has_password(&self) -> bool {
        self.check.is_some()
    }

    /// The secret that the invite's keys follow from. A link without a password ignores one.
    pub fn unlock(&self, password: Option<&Password>) -> Result<Secret> {
        let Some(check) = self.check else { return Ok(self.seed.clone()) };
        let refuse = |message: &str| ErrorKind::Invite.says(message).with("reason", "password");
        let Some(password) = password.filter(|password| !password.expose().is_empty()) else {
            return Err(refuse("this link needs a password; ask the person who shared it"));
        };
        let unlocked = self.mixed_with(password)?;
        if check_of(&unlocked) != check {
            return Err(refuse("the password of this link is wrong; try again, or ask the person who shared it"));
        }
        Ok(unlocked)
    }

    fn mixed_with(&self, password: &Password) -> Result<Secret> {
        let (stretched, _) = stretch(password, self.seed.derive("link-salt", &[]).expose())?;
        Ok(self.seed.derive("link-password", stretched.expose()))
    }

    fn check_contents(&self) -> Result<()> {
        let keys: BTreeSet<_> = self.collections.iter().map(|(key, _)| key).collect();
        let names: BTreeSet<_> = self.collections.iter().map(|(_, name)| name).collect();
        if keys.is_empty() || keys.len().min(names.len()) < self.collections.len() {
            return Err(Error::invalid("collections", "name at least one collection, and each only once"));
        }
        if self.relays.len().max(self.peers.len()) > MAX_ADDRESSES {
            let message = format!("a link names at most {MAX_ADDRESSES} relays and as many peers; choose among them");
            return Err(ErrorKind::Limit.says(message).with("limit", "link"));
        }
        Ok(())
    }

    fn body(&self) -> Zeroizing<Vec<u8>> {
        let body = Body {
            seed: *self.seed.expose(),
            role: self.role,
            expires: self.expires,
            check: self.check,
            collections: self.collections.clone(),
            relays: self.relays.clone(),
            peers: self.peers.clone(),
        };
        Zeroizing::new(postcard::to_stdvec(&body).expect("every field has a known length"))
    }
}

fn check_of(unlocked: &Secret) -> Check {
    let derived = unlocked.derive("link-check", &[]);
    std::array::from_fn(|i| derived.expose()[i])
}

impl fmt::Debug for InviteLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Link")
    }
}
