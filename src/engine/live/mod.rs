//! Live reads: results that are kept level with the commits, for any number of watchers.
//!
//! The writer only asks the [`Sieve`] whether a commit may matter to a watch, and queues it if so.
//! Reads are evaluated on a thread of their own, once for all who watch the same thing.

mod backlog;
mod reads;
mod results;
mod sieve;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex, RwLock};

use self::backlog::Backlog;
pub use self::reads::{Read, Rerun};
pub use self::results::LiveQuery;
pub use self::sieve::Need;
use self::sieve::Sieve;
use super::snapshot::Snapshot;
use super::stores::Commit;
use super::writer::Writer;
use crate::error::{Error, Result};

/// Where a watch's news goes. Neither method may wait.
pub trait Watcher: Send {
    /// `members` are those of a JSON object, without its braces.
    fn change(&self, members: &str);
    /// The read has failed, and [`Watch::refresh`] tells why.
    fn fail(&self);
}

/// Locks are taken in the order of these fields.
#[derive(Default)]
pub struct Live {
    groups: Mutex<Groups>,
    backlog: Mutex<Backlog>,
    sieve: RwLock<Sieve>,
    wake: Condvar,
    mender: OnceLock<Writer>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct GroupId(u64);

#[derive(Default)]
struct Groups {
    by_id: BTreeMap<GroupId, Group>,
    by_key: BTreeMap<String, GroupId>,
    made: u64,
}

/// One read, and all who watch it.
struct Group {
    key: String,
    read: Box<dyn Read>,
    /// As the sieve has them.
    needs: Vec<Need>,
    audience: Arc<Mutex<Audience>>,
}

/// Apart from its group, so that leaving never waits for an evaluation.
#[derive(Default)]
struct Audience {
    watchers: BTreeMap<u64, Box<dyn Watcher>>,
    joined: u64,
    failure: Option<Error>,
}

/// Ends when it is dropped.
pub struct Watch {
    live: Arc<Live>,
    group: GroupId,
    audience: Arc<Mutex<Audience>>,
    seat: u64,
}

/// Ends the thread when it is dropped.
struct Running(Arc<Live>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.backlog.lock().stopped = true;
        self.0.wake.notify_one();
    }
}

impl Live {
    /// Also returns what the writer must call with each commit.
    pub fn start() -> Result<(Arc<Self>, impl FnMut(Commit) + Send + 'static)> {
        let live = Arc::<Self>::default();
        let (evaluator, running) = (live.clone(), Running(live.clone()));
        std::thread::Builder::new().name("live".to_owned()).spawn(move || evaluator.run())?;
        Ok((live, move |commit| running.0.notify(commit)))
    }

    /// Lets watches outlast a damaged view, which this writer will make again.
    pub fn mend_with(&self, writer: Writer) {
        self.mender.get_or_init(|| writer);
    }

    /// Returns the first result; all that follows it goes to `watcher`. Reads with the same `key`
    /// must be equal. `latest` gives the writer's last snapshot.
    pub fn watch(
        self: &Arc<Self>,
        key: String,
        mut read: Box<dyn Read>,
        watcher: Box<dyn Watcher>,
        latest: impl FnOnce() -> Result<Arc<Snapshot>>,
    ) -> Result<(String, Watch)> {
        let mut groups = self.groups.lock();
        // Under one lock, so that no commit queued later is older than the snapshot.
        let (commits, snapshot) = {
            let mut backlog = self.backlog.lock();
            (backlog.take(), latest())
        };
        self.wake.notify_one();
        self.evaluate(&mut groups, &commits);
        let id = match groups.by_key.get(&key) {
            Some(id) => *id,
            None => {
                read.update(&*snapshot?, None)?;
                groups.made += 1;
                let (id, needs) = (GroupId(groups.made), read.needs());
                self.sieve.write().insert(id, &needs);
                groups.by_key.insert(key.clone(), id);
                groups.by_id.insert(id, Group { key, read, needs, audience: Arc::default() });
                id
            }
        };
        let group = &groups.by_id[&id];
        let mut audience = group.audience.lock();
        audience.joined += 1;
        let seat = audience.joined;
        audience.watchers.insert(seat, watcher);
        Ok((group.read.result(), Watch { live: self.clone(), group: id, audience: group.audience.clone(), seat }))
    }

    fn notify(&self, commit: Commit) {
        let mut backlog = self.backlog.lock();
        if backlog.busy || self.sieve.read().may_catch(&commit) {
            backlog.push(commit);
            self.wake.notify_one();
        }
    }

    fn run(&self) {
        loop {
            let mut backlog = self.backlog.lock();
            self.wake.wait_while(&mut backlog, |backlog| !backlog.busy && !backlog.stopped);
            if backlog.stopped {
                return drop(backlog.take());
            }
            drop(backlog);
            self.work();
        }
    }

    /// Deals with all that has been queued so far.
    fn work(&self) {
        let mut groups = self.groups.lock();
        let (commits, deserted) = {
            let mut backlog = self.backlog.lock();
            (backlog.take(), std::mem::take(&mut backlog.deserted))
        };
        for id in deserted {
            if groups.by_id.get(&id).is_some_and(|group| group.audience.lock().watchers.is_empty()) {
                self.remove(&mut groups, id);
            }
        }
        self.evaluate(&mut groups, &commits);
        self.backlog.lock().rest();
        // Under constant writes this thread would otherwise keep the lock from new watches.
        parking_lot::MutexGuard::unlock_fair(groups);
    }

    fn evaluate(&self, groups: &mut Groups, commits: &[Commit]) {
        // For each group, the ids to look at again, or `None` for all.
        let mut due = BTreeMap::<GroupId, Option<BTreeSet<&str>>>::new();
        for (index, commit) in commits.iter().enumerate() {
            self.sieve.read().sift(commit, |id, edit| {
                match (groups.by_id.get(&id), edit) {
                    (Some(group), Some(edit)) if group.read.concerns(edit) => {
                        due.entry(id).or_insert(Some(BTreeSet::new())).as_mut().map(|ids| ids.insert(&edit.id));
                    }
                    (Some(_), None) => drop(due.insert(id, None)),
                    _ => {}
                }
                true
            });
            let last = index + 1 == commits.len();
            let now = due.extract_if(.., |id, _| last || groups.by_id[id].read.is_cheap());
            for (id, ids) in Vec::from_iter(now) {
                self.update(groups, id, &commit.snapshot, ids.as_ref());
            }
        }
    }

    fn update(&self, groups: &mut Groups, id: GroupId, snapshot: &Snapshot, ids: Option<&BTreeSet<&str>>) {
        let Some(group) = groups.by_id.get_mut(&id) else { return };
        match group.read.update(snapshot, ids) {
            Ok(Some(change)) => group.audience.lock().watchers.values().for_each(|watcher| watcher.change(&change)),
            Ok(None) => {}
            // The commit of the new view has every read evaluated again.
            Err(_) if let Some(writer) = self.mender.get().filter(|_| snapshot.view_is_damaged()) => writer.mend(),
            Err(error) => {
                let mut audience = group.audience.lock();
                audience.failure = Some(error);
                audience.watchers.values().for_each(|watcher| watcher.fail());
                drop(audience);
                return self.remove(groups, id);
            }
        }
        // A new schema may give a filter's dates another meaning.
        if let Some(needs) = ids.is_none().then(|| group.read.needs()).filter(|needs| *needs != group.needs) {
            let mut sieve = self.sieve.write();
            sieve.remove(id, &group.needs);
            sieve.insert(id, &needs);
            group.needs = needs;
        }
    }

    fn remove(&self, groups: &mut Groups, id: GroupId) {
        if let Some(group) = groups.by_id.remove(&id) {
            groups.by_key.remove(&group.key);
            self.sieve.write().remove(id, &group.needs);
        }
    }
}

impl Watch {
    /// The whole result as it stands. No change falls between it and the call of `resume`.
    pub fn refresh(&self, resume: impl FnOnce()) -> Result<String> {
        let groups = self.live.groups.lock();
        self.audience.lock().failure.clone().map_or(Ok(()), Err)?;
        resume();
        Ok(groups.by_id[&self.group].read.result())
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut audience = self.audience.lock();
        audience.watchers.remove(&self.seat);
        if audience.watchers.is_empty() {
            drop(audience);
            self.live.backlog.lock().desert(self.group);
            self.live.wake.notify_one();
        }
    }
}
