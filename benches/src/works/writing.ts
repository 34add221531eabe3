// Durable writes on one device: in bulk, one at a time, from many clients, and under watches.

import { agree, Answers } from "../answers.js";
import { day, type Entry, ledger, SPAN_MS } from "../ledger.js";
import { grouped, interleave, interleaveWarm, timed, until, type Work } from "../measure.js";
import { scoped } from "../scope.js";
import { Hearth } from "../stores/hearth.js";
import { Pouch } from "../stores/pouch.js";
import { openSqlite } from "../stores/sqlite.js";
import { load, type Loadable, type Store } from "../stores/store.js";

const CLIENTS = 16;
const WATCHES = 1000;

export const bulk: Work = async ({ records, runs, slowRuns, pouch }) => {
  const answers = new Answers(ledger(records));
  const run = async (store: Loadable, index?: () => Promise<void>) => {
    const elapsed = await timed(async () => {
      await load(store, answers.entries);
      await index?.();
      await answers.queryable(store);
    });
    await answers.complete(store);
    return elapsed;
  };
  const times = await interleave(runs, {
    hearth: async (scope) => run(await Hearth.create(scope)),
    sqlite: (scope) => run(openSqlite(scope)),
    pouch: {
      runs: pouch ? slowRuns : 0,
      run: (scope) => {
        const store = Pouch.open(scope);
        return run(store, () => store.index());
      },
    },
  });
  const row = { title: `load ${grouped(records)} records with two indexes`, unit: "ms", hearth: times.hearth } as const;
  return [
    { ...row, peer: { name: "SQLite", figures: times.sqlite } },
    { ...row, peer: { name: "PouchDB", figures: times.pouch }, timesFaster: true },
  ];
};

/**
 * Each run writes the next `count` of the entries, and gives the mean milliseconds for a write. A client sends its
 * next as soon as its last is durable.
 */
function inTurns(clients: Store[], entries: Entry[], count: number): () => Promise<number> {
  let next = 0;
  return async () => {
    const queue = entries.slice(next, (next += count)).values();
    const drain = async (client: Store) => {
      for (const entry of queue) await client.put(entry);
    };
    return (await timed(() => Promise.all(clients.map(drain)))) / count;
  };
}

/**
 * The stores last through all runs, since an fsync costs more while a new log file still grows. SQLite admits one
 * writer at a time, so its best rate is that of one connection, which never waits for the lock.
 */
function singly(clients: number, count: number, runs: number) {
  return scoped(async (scope) => {
    const answers = new Answers(ledger((runs + 1) * count));
    const [hearth, sqlite] = [await Hearth.create(scope), openSqlite(scope)];
    const others = await Promise.all(Array.from({ length: clients - 1 }, () => hearth.another()));
    const times = await interleaveWarm(runs, {
      hearth: inTurns([hearth, ...others], answers.entries, count),
      sqlite: inTurns([sqlite], answers.entries, count),
    });
    for (const store of [hearth, sqlite]) await answers.complete(store);
    return times;
  });
}

export const oneClient: Work = async ({ records, runs }) => {
  const { hearth, sqlite } = await singly(1, Math.ceil(records / 50), runs);
  const peer = { name: "SQLite", figures: sqlite };
  return [{ title: "a single durable write, one client", unit: "ms", hearth, peer }];
};

export const manyClients: Work = async ({ records, runs }) => {
  const { hearth, sqlite } = await singly(CLIENTS, Math.ceil(records / 25), runs);
  const rates = (times: number[]) => times.map((ms) => 1000 / ms);
  const title = `single durable writes, ${CLIENTS} clients`;
  const peer = { name: "SQLite", figures: rates(sqlite) };
  return [{ title, unit: "writes/s", hearth: rates(hearth), peer }];
};

/** Each watch follows one day of the ledger, and the writes are dated after its end. */
export const watches: Work = ({ records, runs }) =>
  scoped(async (scope) => {
    // The disk's pace drifts by more than the watches cost, so the turns are short and many.
    const [turns, count] = [8 * runs, Math.ceil(records / 1000)];
    const past = ledger(Math.ceil(records / 10));
    const later = ledger((turns + 1) * count, 8).map((entry) => ({ ...entry, at: entry.at + SPAN_MS }));
    const [watched, plain] = [await Hearth.create(scope), await Hearth.create(scope)];
    for (const hearth of [watched, plain]) await load(hearth, past);

    const watcher = await watched.another();
    let changes = 0;
    await Promise.all(Array.from({ length: WATCHES }, (_, n) => watcher.watch(day(n), () => changes++)));
    const times = await interleaveWarm(turns, {
      watched: inTurns([watched], later, count),
      plain: inTurns([plain], later, count),
    });

    agree("the changes that the watches saw", changes, 0);
    const answers = new Answers([...past, ...later]);
    for (const hearth of [watched, plain]) await answers.complete(hearth);
    await watched.putAll(ledger(1, 9).map((entry) => ({ ...entry, at: day(WATCHES - 1)[0] })));
    await until("a watch to see a write that affects it", () => changes === 1);

    const title = `a write that affects none of ${grouped(WATCHES)} watches`;
    const peer = { name: "no watches", figures: times.plain };
    return [{ title, unit: "ms", hearth: times.watched, peer }];
  });
