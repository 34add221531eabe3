//! Relations, with the types that follow from them.

import assert from "node:assert/strict";
import { test } from "node:test";
import { type Client, collection, field, withRelations } from "hearthd";
import { device, follow, ids, until } from "./support.js";

const plainPeople = collection("people", { name: field.string(), karma: field.bigint().optional() });
const tags = collection("tags", { label: field.string() });
const reviews = collection("reviews", { postId: field.string(), personId: field.string(), stars: field.bigint() });
const plainPosts = collection("posts", {
  title: field.string(),
  authorId: field.string().optional(),
  replyTo: field.string().optional(),
  tagIds: field.set(field.string()),
});
const people = withRelations(plainPeople, (to) => ({ posts: to.inverse(plainPosts, "authorId") }));
const posts = withRelations(plainPosts, (to) => ({
  author: to.one(people, "authorId"),
  tags: to.many(tags, "tagIds"),
  reviewers: to.through(people, reviews, { from: "postId", to: "personId" }),
  thread: to.descendants("replyTo"),
}));
const { author, reviewers, thread } = posts.relations;

test("related records are included, typed, filtered on and followed", async (t) => {
  const { db } = await device(t);
  const [table, persons] = [await db.open(posts), await db.open(people)];
  await persons.add({ id: "p", name: "One", karma: 5n });
  await db.table(tags).add({ id: "t", label: "tea" });
  await table.bulkAdd([
    { id: "a", title: "A", authorId: "p" },
    { id: "b", title: "B", authorId: "q", replyTo: "a" },
  ]);
  await db.transaction((tx) => [tx.table(posts).relate("a", posts.relations.tags, ["t"])]);
  await table.relate("a", reviewers, ["p"], { stars: 4n });

  const written = author.include(people.relations.posts.select("title"));
  const [a, b] = await table.all().include(written, reviewers, thread).get();
  assert.deepEqual(a?.author, { id: "p", name: "One", karma: 5n, posts: [{ id: "a", title: "A" }] });
  assert.deepEqual([a.reviewers[0]?._through.stars, ids(a.thread), b?.author], [4n, "b", null]);
  assert.equal((await table.getIncluding("a", posts.relations.tags))?.tags[0]?.label, "tea");
  assert.equal(ids(await table.where(author.has({ name: "One" })).get()), "a");
  assert.equal(ids(await table.where({ $not: author.has() }).get()), "b");

  const now = follow(t, table.where(author.has()).include(author, reviewers).watch());
  await persons.add({ id: "q", name: "Two" });
  await table.unrelate("a", reviewers, ["p"]);
  await until(() => now().data?.[1]?.author?.name === "Two" && now().data?.[0]?.reviewers.length === 0);
});

export async function refused(db: Client): Promise<unknown> {
  const table = db.table(posts);
  // @ts-expect-error: the field holds no id
  withRelations(plainPosts, (to) => ({ author: to.one(people, "tagIds") }));
  // @ts-expect-error: a relation of another collection
  table.all().include(people.relations.posts);
  // @ts-expect-error: no such field of the author
  author.has({ title: "x" });
  // @ts-expect-error: not many to many
  await table.relate("a", author, ["p"]);
  // @ts-expect-error: no such field of the join record
  await table.relate("a", reviewers, ["p"], { mark: 1 });
  // @ts-expect-error: the author may be absent
  const name: string | undefined = (await table.all().include(author).first())?.author.name;
  return name;
}
