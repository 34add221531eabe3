// The least that this machine takes for a round trip on a Unix socket, and for an fsync.

import { once } from "node:events";
import { closeSync, fdatasyncSync, openSync, writeSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";

import { Child } from "./child.js";
import type { Scope } from "./scope.js";

/** Returns a function that sends a short line to another process and back. That process is `cat`, the barest echo. */
export async function echo(scope: Scope): Promise<(line: string) => Promise<string>> {
  const path = scope.path();
  const server = createServer({ pauseOnConnect: true }).listen(path);
  const near = connect(path).setEncoding("utf8");
  const [far] = (await once(server, "connection")) as [Socket];
  new Child(scope, "cat", [], [far, far, "pipe"]);
  far.destroy();
  server.close();
  scope.defer(() => near.destroy());

  let answer: ((line: string) => void) | undefined;
  near.on("data", (line: string) => answer?.(line));
  return (line) =>
    new Promise((resolve) => {
      answer = resolve;
      near.write(line);
    });
}

/** Returns a function that makes one page durable. It overwrites, so no change of the file's size is paid for. */
export function fsync(scope: Scope): () => void {
  const file = openSync(scope.path(), "w");
  scope.defer(() => {
    closeSync(file);
  });
  const page = Buffer.alloc(4096);
  let version = 0;
  const write = () => {
    writeSync(file, page.fill(++version), 0, page.length, 0);
    fdatasyncSync(file);
  };
  write();
  return write;
}
