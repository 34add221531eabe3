//! The calls that share collections with other people.

import type { Session } from "./session.js";

export type Role = "writer" | "reader";
export type Standing = "owner" | Role | "joining" | "removed" | "left" | "voided";

/** A collection, or its name. */
type Named = string | { readonly name: string };
/** Your name for the collection, or a map from the link's names to yours. */
type Rename = string | Record<string, string>;

interface InviteOptions {
  role?: Role;
  /** A span such as `12h`, a date, `never`, or seconds from now. Seven days by default. */
  expires?: string | number | Date;
  relays?: readonly string[];
}

export interface Member {
  key: string;
  role: "owner" | Role;
  joinedAt: number | null;
  name: string | null;
  picture: string | null;
  about: string | null;
  you: boolean;
}

interface Terms {
  role: Role;
  expires: number | null;
}

interface Offer extends Terms {
  collections: string[];
  relays: string[];
  peers?: string[];
}

interface Warnings {
  warnings: string[];
}

interface Joined extends Partial<Warnings> {
  collections: string[];
  announced?: boolean;
}

interface Removed extends Warnings {
  removed: string[];
  /** Your collections of which they are still a member. */
  remaining: string[];
}

type Profile = Pick<Member, "name" | "picture" | "about">;

const nameOf = (collection: Named) => (typeof collection === "string" ? collection : collection.name);
const namesOf = (collections: Named | readonly Named[]) => [collections].flat().map(nameOf);

export class Sharing {
  readonly #session: Session;

  /** @internal */
  constructor(session: Session) {
    this.#session = session;
  }

  /** Makes a link, which is a secret: whoever sees it can join. */
  share(
    collections: Named | readonly Named[],
    options?: InviteOptions & { password?: string; uses?: number; peers?: readonly string[] },
  ): Promise<Terms & Warnings & { link: string; invite: string; relays: string[]; reached: boolean }> {
    return this.#session.call("share", { ...options, collections: namesOf(collections) });
  }

  /** What a link offers, without using the network. */
  inspect(link: string): Promise<Offer & { password: boolean }> {
    return this.#session.call("invite.inspect", { link });
  }

  /** Resolves when the records are here. Join before you `open` the collection, or its name is taken. */
  join(link: string, options?: { password?: string; as?: Rename }): Promise<Joined> {
    return this.#session.call("join", { ...options, link });
  }

  members(collection: Named): Promise<{ members: Member[]; standing: Standing; relays: string[] }> {
    return this.#on(collection, "members");
  }

  setRole(collection: Named, member: string, role: Role): Promise<Warnings> {
    return this.#on(collection, "member.setRole", { member, role });
  }

  remove(collection: Named, member: string): Promise<Removed> {
    return this.#on(collection, "member.remove", { member });
  }

  /** Removes a member from all your collections at once. */
  removeFromAll(member: string): Promise<Removed> {
    return this.#session.call("member.remove", { member, all: true });
  }

  async leave(collection: Named): Promise<void> {
    await this.#on(collection, "leave");
  }

  unshare(collection: Named): Promise<Warnings> {
    return this.#on(collection, "unshare");
  }

  /** The account's open invites. */
  async invites(collection?: Named) {
    type Invite = Terms & { id: string; collections: string[]; uses: number | null; used: number; createdAt: number };
    const params = collection === undefined ? {} : { collection: nameOf(collection) };
    return (await this.#session.call<{ invites: Invite[] }>("invite.list", params)).invites;
  }

  closeInvite(invite: string): Promise<Warnings> {
    return this.#session.call("invite.close", { invite });
  }

  /** Sends a link for one use to an npub. */
  invite(
    to: string,
    collections: Named | readonly Named[],
    options?: InviteOptions & { via?: readonly string[] },
  ): Promise<Warnings & { invite: string; sent: string[] }> {
    return this.#session.call("invite.send", { ...options, to, collections: namesOf(collections) });
  }

  inbox(): Promise<Warnings & { invitations: (Offer & { id: string; from: string })[] }> {
    return this.#session.call("inbox.list");
  }

  accept(id: string, options?: { as?: Rename }): Promise<Joined> {
    return this.#session.call("inbox.accept", { ...options, id });
  }

  async decline(id: string): Promise<void> {
    await this.#session.call("inbox.decline", { id });
  }

  profile(): Promise<Profile & { key: string }> {
    return this.#session.call("profile.get");
  }

  /** Changes the parts that are given. Null removes one. */
  async setProfile(profile: Partial<Profile>): Promise<void> {
    await this.#session.call("profile.set", profile);
  }

  #on<Result>(collection: Named, method: string, params?: object): Promise<Result> {
    return this.#session.call(method, { ...params, collection: nameOf(collection) });
  }
}
