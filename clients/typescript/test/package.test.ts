//! The packed package, installed outside the checkout, running the tutorial's own text.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test, type TestContext } from "node:test";
import { defer, folder, HEARTH, PACKAGE, ROOT, run, serve } from "./support.js";

const TSC = join(PACKAGE, "node_modules/typescript/bin/tsc");

/** What the tutorial's first section does, but with no network. */
async function install(t: TestContext): Promise<string> {
  const cwd = folder(t);
  const packed = await run("npm", ["pack", "--ignore-scripts", "--pack-destination", cwd], { cwd: PACKAGE });
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  await run(
    "npm",
    ["install", "--offline", "--no-audit", "--no-fund", `./${packed.stdout.trim().split("\n").at(-1) ?? ""}`],
    { cwd },
  );
  return cwd;
}

test("the core type-checks and loads with nothing from Node or a framework", async (t) => {
  const cwd = await install(t);
  const app = `import { collection, connect, field, type HearthError } from "hearthd";
    const notes = collection("notes", { text: field.string() });
    try {
      const db = await connect({ transport: () => Promise.reject(new Error("mine")) });
      // @ts-expect-error: an operand of another type
      db.table(notes).where("text").equals(1);
    } catch (error) {
      console.log((error as HearthError).message);
    }`;
  writeFileSync(join(cwd, "app.ts"), app);
  const options = { strict: true, target: "es2022", module: "nodenext", types: [], skipDefaultLibCheck: true };
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions: options }));
  await run(process.execPath, [TSC], { cwd });
  const refuse = `export const resolve = (name, context, next) => /^(file:|\\.|hearthd$)/.test(name) ? next(name) : Promise.reject(name)`;
  const main = `(await import("node:module")).register("data:text/javascript,${encodeURIComponent(refuse)}"); await import("./app.js")`;
  assert.match((await run(process.execPath, ["--input-type=module", "-e", main], { cwd })).stdout, /\(mine\)/);
});

test("the tutorial's files and commands do what its page says", async (t) => {
  const cwd = await install(t);
  const page = readFileSync(join(ROOT, "docs/start.md"), "utf8");
  const PATH = [dirname(HEARTH), join(PACKAGE, "node_modules/.bin"), process.env.PATH].join(":");
  const tsc = `tsc --skipLibCheck --typeRoots "${join(PACKAGE, "node_modules/@types")}"`;
  const checks: Promise<unknown>[] = [];
  let relay = "";
  for (const [, kind, body = ""] of page.matchAll(/^```(ts|console)\n(.*?)^```/gms)) {
    if (kind === "ts") {
      writeFileSync(join(cwd, /^\/\/ (\S+)/.exec(body)?.[1] ?? assert.fail("a file has no name")), body);
      continue;
    }
    for (const entry of body.split(/^\$ /m).slice(1)) {
      const [line = "", ...output] = entry.split("\n");
      const command = line.replace("ws://127.0.0.1:7447", relay).replace("npx tsc", tsc);
      if (/^hearth .*\b(serve|daemon)\b/.test(command)) {
        const { address } = await serve(t, command.replace(":7447", ":0").split(" ").slice(1), cwd);
        relay ||= address;
        continue;
      }
      const running = run("bash", ["-c", command], { cwd, env: { PATH, HOME: cwd } });
      defer(t, () => running.child.kill());
      const expected = output.join("\n");
      const checked = running.then(({ stdout }) => expected === "" || assert.equal(stdout, expected, line));
      if (expected !== "") checks.push(checked);
      // The watcher runs on while the next command changes its list.
      const isWatcher = command.endsWith("node left.js");
      await (isWatcher ? Promise.race([checked, once(running.child.stdout ?? assert.fail(), "data")]) : checked);
    }
  }
  assert.equal((await Promise.all(checks)).length, 5);
});
