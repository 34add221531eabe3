//! Syncing with no relay: what this device claims of the peers that it dials, and serving those that dial it.

mod caller;
mod host;
mod policy;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) use self::caller::Callers;
pub use self::host::{Listener, verdict};
pub use self::policy::Members;
use super::link::Claim;
use crate::engine::{Catalog, Sharing, Snapshot, locals, rights};
use crate::identity::WriterKey;
use crate::wire::RelayUrl;

/// A peer that the user added may be one of the account's devices, or a member of anything. One that
/// an owner named hears only of that owner's collection.
pub fn claims(snapshot: &Snapshot, url: &RelayUrl) -> Vec<Claim> {
    let (catalog, added) = (snapshot.catalog(), locals::peers(snapshot).is_ok_and(|peers| peers.contains(url)));
    let shared = catalog.shared().filter(|(_, sharing)| added || sharing.route().peers.contains(url));
    let own = added.then(|| of_account(catalog, catalog.all_authors()));
    own.into_iter().chain(shared.flat_map(|(_, sharing)| of_sharing(sharing))).collect()
}

pub(super) fn of_account(catalog: &Catalog, authors: BTreeSet<WriterKey>) -> Claim {
    Claim { signer: rights::device_signer(catalog).cloned(), authors }
}

pub fn of_sharing(sharing: &Arc<Sharing>) -> impl Iterator<Item = Claim> {
    sharing.signers().map(|signer| Claim { signer: Some(signer.clone()), authors: sharing.scope() })
}
