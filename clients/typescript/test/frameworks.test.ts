//! The same list, mounted with Svelte, React and Vue.

import "./dom.js";
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { register } from "node:module";
import { test } from "node:test";
import type { Live } from "hearthd";
import { useLive as useReactLive } from "hearthd/react";
import { useLive as useVueLive } from "hearthd/vue";
import { createElement, StrictMode } from "react";
import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";
import { compile } from "svelte/compiler";
import { createApp, h, ref } from "vue";
import { proxy } from "./proxy.js";
import { device, ids, todos, until } from "./support.js";

type List = (done: boolean) => Live<{ id: string }[]>;
type Mount = (target: Element, list: List) => Mounted | Promise<Mounted>;
interface Mounted {
  showDone: () => void;
  unmount: () => unknown;
}

const svelte: Mount = async (target, list) => {
  // Svelte picks its client build by the `browser` condition, as a bundler would set it.
  const hook = `export const resolve = (name, context, next) => next(name, { conditions: ["browser", ...context.conditions] })`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
  const source = `<script>
      let { list } = $props();
      let done = $state(false);
      const todos = $derived(list(done));
      export const showDone = () => (done = true);
    </script>
    <p>{#if $todos.loading}loading{:else if $todos.error}{$todos.error.kind}{:else}{#each $todos.data as { id } (id)}{id}{/each}{/if}</p>`;
  const file = new URL("list.svelte.js", import.meta.url);
  writeFileSync(file, compile(source, {}).js.code);
  const { mount, unmount, flushSync } = await import("svelte");
  const module = (await import(file.href)) as { default: import("svelte").Component<{ list: List }, Mounted> };
  const component = mount(module.default, { target, props: { list } });
  flushSync();
  return { showDone: component.showDone, unmount: () => unmount(component) };
};

const react: Mount = (target, list) => {
  function Todos({ done }: { done: boolean }) {
    const { data, loading, error } = useReactLive(list(done));
    return createElement("p", null, loading ? "loading" : (error?.kind ?? ids(data)));
  }
  const root = createRoot(target);
  const render = (done: boolean) => root.render(createElement(StrictMode, null, createElement(Todos, { done })));
  flushSync(() => render(false));
  return { showDone: () => render(true), unmount: () => root.unmount() };
};

const vue: Mount = (target, list) => {
  const done = ref(false);
  const app = createApp({
    setup() {
      const { data, loading, error } = useVueLive(() => list(done.value));
      return () => h("p", loading.value ? "loading" : (error.value?.kind ?? ids(data.value)));
    },
  });
  app.mount(target);
  return { showDone: () => (done.value = true), unmount: () => app.unmount() };
};

for (const [name, mount] of Object.entries({ react, vue, svelte })) {
  test(`${name} shows loading, changes, errors and a new query, and ends its watches`, async (t) => {
    const { client, socket, hearth, unlock } = await device(t);
    const between = await proxy(t, socket);
    const table = await (await client({ socket: between.socket })).open(todos);
    await table.bulkAdd([
      { id: "a", title: "A" },
      { id: "z", title: "Z", done: true },
    ]);
    const target = document.createElement("div");
    const shows = (text: string) => until(() => target.textContent === text);
    const view = await mount(target, (done) => table.where({ done }).watch());
    assert.equal(target.textContent, "loading");
    await shows("a");
    const watches = between.count("watch");
    await table.add({ id: "b", title: "B" });
    await shows("ab");
    assert.equal(between.count("watch"), watches);
    await hearth("lock");
    await shows("locked");
    await unlock();
    await shows("ab");
    between.seen.length = 0;
    view.showDone();
    await shows("z");
    await view.unmount();
    await until(() => between.count("unwatch") === between.count("watch") + 1);
  });
}
