//! Which collection here a schema's name stands for, and whether it may be read.
//!
//! Any writer can change a shared collection's schema. So only an owner's own schema names collections
//! freely. Any other reaches just those that one link shared with it, and that its author can read.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Asker;
use crate::engine::catalog::Catalog;
use crate::engine::collection::Collection;
use crate::engine::sharing::Sharing;
use crate::engine::stage::Stage;
use crate::error::{Error, ErrorKind, Result};
use crate::model::schema::Relation;
use crate::model::{Author, Schema};

/// Where one of a relation's names leads.
pub(super) enum Place {
    Here(Arc<Collection>),
    /// One of this account's own that nothing was written to yet.
    Unwritten(String),
    /// It is not in the share, or has not arrived.
    Beyond,
}

impl Place {
    pub fn collection(&self) -> Option<&Arc<Collection>> {
        if let Self::Here(collection) = self { Some(collection) } else { None }
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Here(collection) => Some(&collection.name),
            Self::Unwritten(name) => Some(name),
            Self::Beyond => None,
        }
    }
}

/// A relation, with its names looked up.
pub(super) struct Route {
    pub relation: Relation,
    pub source: Arc<Collection>,
    pub target: Place,
    pub join: Option<Place>,
}

#[derive(Clone, Copy)]
pub(super) struct Names<'a> {
    pub catalog: &'a Catalog,
    /// Inside a write, which may have created collections.
    pub stage: Option<&'a Stage<'a>>,
    pub asker: &'a Asker,
}

impl Names<'_> {
    /// `None` for a watch of a collection whose schema may still arrive.
    pub fn route(&self, source: &Arc<Collection>, name: &str) -> Result<Option<Route>> {
        let relation = match &source.schema {
            None if self.asker.watching => return Ok(None),
            schema => schema.as_ref().and_then(|schema| schema.relations.get(name)),
        };
        let relation = relation.ok_or_else(|| {
            let message =
                format!("`{}` has no relation `{name:.80}`; name it in its schema's `relations`", source.name);
            Error::invalid(name, message).with("rule", "relation")
        })?;
        let mut places = relation.collections().map(|named| self.place(source, name, named));
        let target = places.next().unwrap_or_else(|| Ok(Place::Here(source.clone())))?;
        Ok(Some(Route { relation: relation.clone(), source: source.clone(), target, join: places.next().transpose()? }))
    }

    fn place(&self, source: &Arc<Collection>, relation: &str, name: &str) -> Result<Place> {
        let place = if name == source.owners_name {
            Place::Here(source.clone())
        } else if source.is_own() && source.definer == Author::Owner {
            let found = self.stage.map_or_else(|| self.catalog.named(name).cloned(), |stage| stage.find(name));
            found.map_or_else(|| Place::Unwritten(name.to_owned()), Place::Here)
        } else {
            let mut named = shared_with(self.catalog, source).filter(|other| other.owners_name == name);
            let found = named.find(|other| definer_may_read(source, other));
            found.cloned().map_or(Place::Beyond, Place::Here)
        };
        check_scope(self.asker, relation, place.name().unwrap_or(name)).map(|()| place)
    }
}

/// The refusal does not say what the collection is called here, or whether it exists.
fn check_scope(asker: &Asker, relation: &str, name: &str) -> Result<()> {
    match &asker.app {
        Some(app) if !app.covers(name) => Err(ErrorKind::Forbidden.says(format!(
            "this socket reaches only names under `{}`, and the relation `{relation}` leads elsewhere",
            app.prefix
        ))),
        _ => Ok(()),
    }
}

/// The collections that one link has shared with `source`, itself included.
fn shared_with<'a>(catalog: &'a Catalog, source: &Collection) -> impl Iterator<Item = &'a Arc<Collection>> + use<'a> {
    let owner = |sharing: &Sharing| sharing.roster.owner().map(|(_, account)| account);
    let sharing = source.sharing.as_deref();
    let links: BTreeSet<_> = sharing.iter().flat_map(|sharing| sharing.roster.links()).collect();
    let account = sharing.and_then(owner);
    let linked = catalog.shared().filter(move |(other, sharing)| {
        account.is_some()
            && owner(sharing) == account
            && sharing.roster.links().any(|link| links.contains(&link))
            && catalog.named(&other.name).is_some_and(|named| named.id == other.id)
    });
    linked.map(|(other, _)| other)
}

/// A schema outlasts its author's removal, since they can no longer change it.
fn definer_may_read(source: &Collection, target: &Collection) -> bool {
    let Author::Member(key) = source.definer else { return true };
    let (Some(here), Some(there)) = (&source.sharing, &target.sharing) else { return false };
    let account = here.account_of(source.definer);
    there.members.values().any(|grant| grant.account == account)
        || (here.roster.removal(key).is_some() && there.roster.has_removed(account))
}

impl Stage<'_> {
    /// A schema for the collection `name` as it is kept, with the owner's names in place of this account's.
    pub fn with_owners_names(&self, name: &str, mut schema: Schema, asker: &Asker) -> Result<Schema> {
        let source = self.find(name).filter(|_| !schema.relations.is_empty());
        let joined = source.iter().filter(|source| !source.is_own());
        let share: Vec<_> = joined.flat_map(|source| shared_with(self.catalog, source)).collect();
        let owners = |name: &str| share.iter().find(|other| other.owners_name == name);
        for (name, relation) in &mut schema.relations {
            relation.rename_collections(|named| {
                if let Some(local) = share.iter().find(|other| other.name == *named && owners(named).is_none()) {
                    named.clone_from(&local.owners_name);
                }
            });
            // An app may repeat what others have defined, but adds no way out of its scope.
            if source.as_ref().and_then(|source| source.schema.as_ref()?.relations.get(name)) != Some(relation) {
                for named in relation.collections() {
                    check_scope(asker, name, owners(named).map_or(named, |other| &other.name))?;
                }
            }
        }
        Ok(schema)
    }

    /// The relations of a shared collection that its members cannot follow.
    pub(in crate::engine) fn stray_relations<'s>(&self, source: &Collection, schema: &'s Schema) -> Vec<&'s String> {
        let is_shared = |name: &str| shared_with(self.catalog, source).any(|other| other.owners_name == name);
        let stray = schema.relations.iter().filter(|(_, relation)| !relation.collections().all(is_shared));
        stray.filter(|_| source.is_shared()).map(|(name, _)| name).collect()
    }
}
