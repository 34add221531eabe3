//! Server rendering on Vue 3.4, which starts an immediate watcher and never cleans it up.

import assert from "node:assert/strict";
import { register } from "node:module";
import { test } from "node:test";
import { proxy } from "./proxy.js";
import { device, todos } from "./support.js";

const hook = `export const resolve = (name, context, next) => next(name.replace(/^vue(?=$|\\/)/, "vue-3.4"), context);`;
register(`data:text/javascript,${encodeURIComponent(hook)}`);

test("rendering on a server shows the loading state, and opens no watch", async (t) => {
  const { createSSRApp, h, version } = await import("vue");
  const { renderToString } = await import("vue/server-renderer");
  const { useLive } = await import("hearthd/vue");
  assert.match(version, /^3\.4\./);
  const { client, socket } = await device(t);
  const between = await proxy(t, socket);
  const table = await (await client({ socket: between.socket })).open(todos);
  const app = createSSRApp({
    setup() {
      const { loading } = useLive(table.where({ done: false }).watch());
      return () => h("p", loading.value ? "loading" : "loaded");
    },
  });
  assert.equal(await renderToString(app), "<p>loading</p>");
  await table.get("a");
  assert.equal(between.count("watch"), 0);
});
