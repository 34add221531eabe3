// Runs each piece of work on Hearth and on SQLite in turn, and prints the medians and their ratio.

import { cpus } from "node:os";
import { parseArgs } from "node:util";

import { scoped } from "./scope.js";
import { type Work, works } from "./works.js";

const USAGE = `Usage: scripts/bench [--records 100000] [--writes 2000] [--runs 5] [load | writes | sums | sync]...

HEARTH_BIN names the binary to measure. The databases go in TMPDIR, which should be on a real disk.`;

function positive(name: string, text: string): number {
  const value = Number(text);
  if (!Number.isInteger(value) || value < 1) throw new Error(`--${name} takes a whole number above zero`);
  return value;
}

function median(times: number[]): number {
  const sorted = times.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

function summary(times: number[]): string {
  const show = (time: number) => time.toFixed(median(times) < 10 ? 2 : 0);
  return `${show(median(times))} (${show(Math.min(...times))} to ${show(Math.max(...times))})`;
}

async function measure(work: Work, runs: number): Promise<string[]> {
  const times = { hearth: new Array<number>(), sqlite: new Array<number>() };
  const sides = ["hearth", "sqlite"] as const;
  for (let round = 0; round < runs; round++) {
    // Neither side always runs in the other's wake.
    for (const side of round % 2 ? sides.toReversed() : sides) {
      const run = work[side];
      if (run) times[side].push(await scoped(run));
    }
  }
  const peer = work.sqlite
    ? [summary(times.sqlite), (median(times.hearth) / median(times.sqlite)).toFixed(2)]
    : ["", ""];
  return [work.title, summary(times.hearth), ...peer];
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      records: { type: "string", default: "100000" },
      writes: { type: "string", default: "2000" },
      runs: { type: "string", default: "5" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) {
    console.log(USAGE);
    return;
  }
  const runs = positive("runs", values.runs);
  const all = works(positive("records", values.records), positive("writes", values.writes));
  const unknown = positionals.find((name) => !all.some((work) => work.name === name));
  if (unknown !== undefined) throw new Error(`no work is called ${unknown}\n${USAGE}`);

  console.log(`${cpus().length} cores of ${cpus()[0]?.model ?? "an unknown processor"}, Node.js ${process.version}.`);
  console.log(`Milliseconds: the median of ${runs} interleaved runs, and their range.\n`);
  console.log("| work | Hearth | SQLite | Hearth / SQLite |\n|---|---|---|---|");
  for (const work of all.filter(({ name }) => positionals.length === 0 || positionals.includes(name))) {
    console.log(`| ${(await measure(work, runs)).join(" | ")} |`);
  }
}

main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
});
