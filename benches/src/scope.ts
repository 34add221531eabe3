// A temporary folder and all that was started in it, for the length of one run.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export interface Scope {
  /** A new name inside the folder. */
  path(): string;
  /** Called when the run ends, the latest first. */
  defer(end: () => unknown): void;
}

export async function scoped<T>(work: (scope: Scope) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "hearth-bench-"));
  const ends: (() => unknown)[] = [];
  let names = 0;
  const remove = () => {
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  process.on("exit", remove);
  try {
    return await work({ path: () => join(folder, String(names++)), defer: (end) => ends.unshift(end) });
  } finally {
    for (const end of ends) await end();
    process.off("exit", remove);
    remove();
  }
}
