// A process that lasts no longer than its scope, and what Linux's /proc says of it.

import { type ChildProcess, spawn, type StdioOptions } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";

import type { Scope } from "./scope.js";

/** Without the variables that would point Hearth at the user's own home, config file or proxy. */
const ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("HEARTH_")));

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

function statusNumber(status: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(status)?.[1]);
}

/** Undefined once the process or thread is gone. */
function statusOf(folder: string): string | undefined {
  try {
    return readFileSync(`${folder}/status`, "utf8");
  } catch {
    return undefined;
  }
}

export class Child {
  private readonly process: ChildProcess;
  private readonly closed: Promise<unknown>;
  private readonly proc: string;
  private stderr = "";

  constructor(scope: Scope, command: string, args: string[], stdio: StdioOptions = ["ignore", "pipe", "pipe"]) {
    this.process = spawn(command, args, { stdio, env: ENV });
    this.proc = `/proc/${String(this.process.pid)}`;
    this.process.stderr?.on("data", (bytes: Buffer) => (this.stderr += bytes.toString()));
    this.process.on("error", (error) => (this.stderr += error.message));
    running.add(this.process);
    this.closed = new Promise((resolve) => this.process.on("close", resolve)).then(() => running.delete(this.process));
    scope.defer(async () => {
      this.process.kill("SIGKILL");
      await this.closed;
    });
  }

  /** The first line of its output, which is how a server says that it is ready. */
  async firstLine(): Promise<string> {
    if (!this.process.stdout) throw this.failure();
    const line = once(createInterface({ input: this.process.stdout }), "line") as Promise<[string]>;
    const first = await Promise.race([line, this.closed.then(() => undefined)]);
    if (!first) throw this.failure();
    return first[0];
  }

  /** Asks it to stop, and fails unless it does so cleanly. */
  async stop(): Promise<void> {
    this.process.kill();
    await this.succeeded();
  }

  async succeeded(): Promise<void> {
    await this.closed;
    if (this.process.exitCode !== 0) throw this.failure();
  }

  residentBytes(): number {
    return this.memory("VmRSS");
  }

  /** Since the start, or since `resetPeak`. */
  peakBytes(): number {
    return this.memory("VmHWM");
  }

  resetPeak(): void {
    writeFileSync(`${this.proc}/clear_refs`, "5");
  }

  /** The peak of a command that ends by itself. It goes with the process, so the last 10 ms can be missed. */
  async finalPeakBytes(): Promise<number> {
    let peak = 0;
    while (running.has(this.process)) {
      peak = statusNumber(statusOf(this.proc) ?? "", "VmHWM") * 1024 || peak;
      await Promise.race([pause(10), this.closed]);
    }
    return peak;
  }

  /** The context switches of all its threads over a span. A thread that ends in it ran at least once. */
  async switchesOver(ms: number): Promise<number> {
    const before = this.switches();
    await pause(ms);
    const after = this.switches();
    const ended = [...before.keys()].filter((thread) => !after.has(thread)).length;
    return [...after].reduce((sum, [thread, count]) => sum + count - (before.get(thread) ?? 0), ended);
  }

  private switches(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const thread of readdirSync(`${this.proc}/task`)) {
      const status = statusOf(`${this.proc}/task/${thread}`);
      if (status === undefined) continue;
      const forced = statusNumber(status, "nonvoluntary_ctxt_switches");
      counts.set(thread, statusNumber(status, "voluntary_ctxt_switches") + forced);
    }
    return counts;
  }

  private memory(name: string): number {
    const kibibytes = statusNumber(statusOf(this.proc) ?? "", name);
    if (Number.isNaN(kibibytes)) throw this.failure();
    return kibibytes * 1024;
  }

  private failure(): Error {
    const end = this.process.signalCode ?? this.process.exitCode ?? "no status";
    return new Error(`\`${this.process.spawnargs.join(" ")}\` failed (${end}): ${this.stderr}`);
  }
}
