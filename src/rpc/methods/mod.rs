//! Every method of the socket: its name, its parameters, how it runs, and how a client carries it.

mod account;
mod aggregates;
mod apps;
mod backup;
mod collections;
mod device;
mod files;
mod history;
mod inbox;
pub mod joining;
mod kv;
pub mod peers;
mod queries;
mod records;
mod relations;
mod search;
pub mod sharing;
mod transact;
mod watches;

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use self::Run::{Get, Page, Scan, Task, Watch, Write};
pub use self::transact::{job, longest_reply};
use super::host::Host;
use super::message::{Arguments, Reply, check_reply};
use super::metrics;
use super::params::Params;
use super::scope::Scope;
use super::subscriptions::Subscriptions;
use crate::engine::{Access, Snapshot, Stage};
use crate::error::Result;

/// A write whose parameters are read, to be run by the writer.
pub type Step = Box<dyn FnOnce(&mut Stage) -> Result<Reply> + Send>;

pub enum Run {
    /// A read of a few rows.
    Get(fn(&Snapshot, &Params) -> Result<Reply>),
    /// A read that may take long.
    Scan(fn(&Snapshot, &Params) -> Result<Reply>),
    /// A long read that ends its reply by itself, a little past the limit on any other.
    Page(fn(&Snapshot, &Params) -> Result<Reply>),
    Write(fn(&Params) -> Result<Step>),
    Watch(fn(&Arc<Host>, &mut Subscriptions, &Params) -> Result<Reply>),
    Task(fn(Arc<Host>, Params) -> BoxFuture<'static, Result<Reply>>),
}

impl Run {
    /// Runs one of the kinds that only read.
    pub fn read(&self, snapshot: &Snapshot, params: &Params) -> Result<Reply> {
        match self {
            Get(read) | Scan(read) => read(snapshot, params).and_then(check_reply),
            Page(read) => read(snapshot, params),
            Write(_) | Watch(_) | Task(_) => unreachable!("these need more than a snapshot"),
        }
    }
}

pub struct Method {
    pub name: &'static str,
    /// As [`Params::check`] reads them.
    pub params: &'static str,
    pub run: Run,
    /// The access that an app needs to call it. With none, no app can.
    open_to: Option<Access>,
    policy: Policy,
}

/// What a client must know of a method. The clients' lists are generated from it.
#[derive(Clone, Copy)]
#[cfg_attr(not(test), expect(dead_code))]
struct Policy {
    repeatable: bool,
    slow: bool,
    bulky: bool,
    while_locked: bool,
}

impl Method {
    /// Opens it to every app. It must take each name through [`Params::collection`], [`Params::key`]
    /// or [`Params::scope`], and show an app nothing of sharing, links or keys.
    const fn apps_read(self) -> Self {
        Self { open_to: Some(Access::Read), ..self }
    }

    /// Like [`Self::apps_read`], for the apps that may write.
    const fn apps_write(self) -> Self {
        Self { open_to: Some(Access::Write), ..self }
    }

    /// A second call does no more than the first. Reads, and writes with an `idempotencyKey`, need not say so.
    const fn repeatable(self) -> Self {
        Self { policy: Policy { repeatable: true, ..self.policy }, ..self }
    }

    /// It may wait for the network, or work for long, so it must not hold up other calls.
    const fn slow(self) -> Self {
        Self { policy: Policy { slow: true, ..self.policy }, ..self }
    }

    /// It moves a file's bytes, or must stay in order with calls that do.
    const fn bulky(self) -> Self {
        Self { policy: Policy { bulky: true, ..self.policy }, ..self }
    }

    /// A client does not hold it back until a restarted daemon is unlocked.
    const fn while_locked(self) -> Self {
        Self { policy: Policy { while_locked: true, ..self.policy }, ..self }
    }

    pub fn admit(&self, arguments: Arguments, scope: &Scope) -> Result<Params> {
        let params = Params::check(arguments, self.name, self.params, scope);
        scope.check_method(self.name, self.open_to).and(params)
    }
}

/// It is closed to apps.
const fn method(name: &'static str, params: &'static str, run: Run) -> Method {
    let repeatable = matches!(run, Get(_) | Scan(_) | Page(_));
    let policy = Policy { repeatable, slow: false, bulky: false, while_locked: false };
    Method { name, params, run, open_to: None, policy }
}

macro_rules! task {
    ($run:path) => {
        Task(|host, params| $run(host, params).boxed())
    };
}

#[rustfmt::skip]
static METHODS: &[Method] = &[
    method("rpc.discover", "", task!(device::discover)).apps_read().repeatable().while_locked(),
    method("status", "", task!(device::status)).apps_read().repeatable().while_locked(),
    method("account.create", "account password passphrase? relays? allowWeak?", task!(account::create)).while_locked(),
    method("account.login", "account password passphrase? relays? peers?", task!(account::login)).while_locked(),
    method("account.destroy", "force?", task!(account::destroy)).while_locked(),
    method("unlock", "password passphrase?", task!(account::unlock)).while_locked(),
    method("lock", "", task!(account::lock)).while_locked(),
    method("rebuild", "", task!(device::rebuild)).slow(),
    method("compact", "collection? erase?", task!(device::compact)).slow(),
    method("backup", "path force?", task!(backup::backup)).slow(),
    method("restore", "path account? password? passphrase?", task!(backup::restore)).while_locked(),
    method("verify", "path?", task!(backup::verify)).repeatable().slow(),
    method("sync", "collection?", task!(device::sync)).apps_read().repeatable().slow(),
    method("relay.add", "url maxEventBytes?", Write(device::add_relay)),
    method("relay.remove", "url", Write(device::remove_relay)),
    method("relay.check", "url", task!(device::check_relay)).repeatable().slow(),
    method("relay.list", "", task!(device::relays)).repeatable(),
    method("peer.add", "url", task!(peers::add)),
    method("peer.remove", "url", task!(peers::remove)),
    method("peer.list", "", task!(peers::list)).repeatable(),
    method("app.add", "name prefix access socket?", task!(apps::add)),
    method("app.remove", "name", task!(apps::remove)),
    method("app.list", "", task!(apps::list)),
    method("metrics", "", task!(metrics::metrics)),
    method("invite.send", "to collections role? expires? relays? via?", task!(inbox::send)).slow(),
    method("inbox.list", "", task!(inbox::list)).repeatable().slow(),
    method("inbox.accept", "id as?", task!(inbox::accept)).slow(),
    method("inbox.decline", "id", task!(inbox::decline)),
    method("kv.set", "key value idempotencyKey?", Write(kv::set)).apps_write(),
    method("kv.get", "key", Get(kv::get)).apps_read(),
    method("kv.has", "key", Get(kv::has)).apps_read(),
    method("kv.delete", "key idempotencyKey?", Write(kv::delete)).apps_write(),
    method("kv.list", "prefix? limit? after?", Page(kv::list)).apps_read(),
    method("kv.watch", "key", Watch(watches::key)).apps_read(),
    method("watch", "collection where? sort? limit? offset? after? select? archived? meta? include?", Watch(watches::query)).apps_read(),
    method("status.watch", "", Watch(watches::status)).apps_read(),
    method("search", "collection text where? limit? offset? select? archived? meta? include?", Scan(search::search)).apps_read(),
    method("search.watch", "collection text where? limit? offset? select? archived? meta? include?", Watch(search::watch)).apps_read(),
    method("unwatch", "subscription", Watch(watches::unwatch)).apps_read(),
    method("changes", "collection after? limit?", Page(watches::changes)).apps_read(),
    method("collection.define", "collection schema dryRun? force?", Write(collections::define)).apps_write().repeatable(),
    method("collection.list", "", Scan(collections::list)).apps_read(),
    method("collection.describe", "collection", Get(collections::describe)).apps_read(),
    method("collection.clashes", "collection", Scan(collections::clashes)).apps_read(),
    method("collection.clear", "collection idempotencyKey?", Write(collections::clear)).apps_write(),
    method("collection.drop", "collection idempotencyKey?", Write(collections::drop)).apps_write(),
    method("record.add", "collection record idempotencyKey?", Write(records::add)).apps_write(),
    method("record.put", "collection record if? idempotencyKey?", Write(records::put)).apps_write(),
    method("record.bulkAdd", "collection records idempotencyKey?", Write(records::bulk_add)).apps_write(),
    method("record.bulkPut", "collection records idempotencyKey?", Write(records::bulk_put)).apps_write(),
    method("record.get", "collection id meta? include?", Get(records::get)).apps_read(),
    method("record.bulkGet", "collection ids meta?", Page(records::bulk_get)).apps_read(),
    method("record.update", "collection id set? unset? inc? add? remove? if? idempotencyKey?", Write(records::update)).apps_write(),
    method(
        "record.updateWhere",
        "collection where set? unset? inc? add? remove? idempotencyKey?",
        Write(records::update_where),
    ).apps_write(),
    method("record.delete", "collection id if? idempotencyKey?", Write(records::delete)).apps_write(),
    method("record.bulkDelete", "collection ids idempotencyKey?", Write(records::bulk_delete)).apps_write(),
    method("record.deleteWhere", "collection where idempotencyKey?", Write(records::delete_where)).apps_write(),
    method("record.relate", "collection id relation ids fields? idempotencyKey?", Write(relations::relate)).apps_write(),
    method("record.unrelate", "collection id relation ids idempotencyKey?", Write(relations::unrelate)).apps_write(),
    method("record.history", "collection id limit?", Scan(history::history)).apps_read(),
    method("record.undo", "collection id idempotencyKey?", Write(history::undo)).apps_write(),
    method("record.trash", "collection limit? after?", Page(history::trash)).apps_read(),
    method("record.restore", "collection id idempotencyKey?", Write(history::restore)).apps_write(),
    method("record.archive", "collection id idempotencyKey?", Write(history::archive)).apps_write(),
    method("record.unarchive", "collection id idempotencyKey?", Write(history::unarchive)).apps_write(),
    method("file.write", "collection content? data idempotencyKey?", Write(files::write)).apps_write().bulky(),
    method("file.finish", "collection content name type?", Scan(files::finish)).apps_read().bulky(),
    method("file.read", "collection content offset? length?", Scan(files::read)).apps_read().bulky(),
    method("file.status", "collection content", Scan(files::status)).apps_read().bulky(),
    method("transact", "steps idempotencyKey?", Write(transact::transact)).apps_write(),
    method("share", "collections role? password? expires? uses? relays? peers?", task!(sharing::share)).slow(),
    method("unshare", "collection", task!(sharing::unshare)).slow(),
    method("invite.list", "collection?", Scan(sharing::invites)),
    method("invite.close", "invite", task!(sharing::close_invite)).slow(),
    method("invite.inspect", "link", task!(joining::inspect)).repeatable(),
    method("join", "link password? as?", task!(joining::join)).slow(),
    method("leave", "collection", task!(joining::leave)).slow(),
    method("members", "collection", Get(sharing::members)),
    method("member.setRole", "collection member role", task!(sharing::set_role)).slow(),
    method("member.remove", "collection? member all?", task!(sharing::remove_member)).slow(),
    method("collection.setRelays", "collection relays", task!(sharing::set_relays)),
    method("profile.set", "name? picture? about?", Write(sharing::set_profile)),
    method("profile.get", "", Get(sharing::profile)),
    method("query", "collection where? sort? limit? offset? after? select? archived? meta? include?", Page(queries::query)).apps_read(),
    method("explain", "collection where? sort? limit? offset? after? select? archived? meta? include?", Scan(queries::explain)).apps_read(),
    method("aggregate", "collection where? groupBy? compute having? sort? limit? archived?", Scan(aggregates::aggregate)).apps_read(),
    method("aggregate.watch", "collection where? groupBy? compute having? sort? limit? archived?", Watch(aggregates::watch)).apps_read(),
    method("count", "collection where? archived?", Scan(queries::count)).apps_read(),
    method("distinct", "collection field where? limit? archived?", Scan(queries::distinct)).apps_read(),
];

pub fn find(name: &str) -> Option<&'static Method> {
    METHODS.iter().find(|method| method.name == name)
}

#[cfg(test)]
mod tests;
