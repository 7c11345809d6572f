import { ignore } from "../capnp/capability/capability.js";
import { defineOwn } from "../clone/built-ins.js";
import { asOptions, RemoteBinding } from "./arguments.js";
import { type NamespaceDescription, type ObjectAddress, type RemoteGateway, SPARE_IDS } from "./protocol.js";
import { serviceOf } from "./service.js";

/** Makes the ids of one namespace without asking the Worker, which takes the namespace's key. */
export interface IdScheme {
  fromName(name: string): string;
  unique(): string;
  /** Takes 64 hex digits in lower case. */
  isOwn(text: string): boolean;
}

// These are workerd's words, for faults that it reports at once.
const NOT_HEX = "Invalid Durable Object ID: must be 64 hex digits";
const FOREIGN = "Durable Object ID is not valid for this namespace.";
const NOT_AN_ID = "Failed to execute 'get' on 'DurableObjectNamespace': parameter 1 is not of type 'DurableObjectId'.";

/** Where an id belongs. */
interface Home {
  readonly binding: string;
  readonly fingerprint: string;
  readonly jurisdiction: string | undefined;
}

class DurableObjectId {
  readonly jurisdiction: string | undefined;
  readonly #home: Home;
  #text: string | undefined;

  /** Given a function in place of its text, the id can be awaited, and has its text from then on. */
  constructor(
    home: Home,
    text: string | (() => Promise<string>),
    readonly name?: string,
  ) {
    this.#home = home;
    this.jurisdiction = home.jurisdiction;
    if (typeof text === "string") this.#text = text;
    else defineOwn(this, "then", (...handlers: never[]) => this.#learn(text).then(...handlers), false);
  }

  static addressOf(id: unknown): ObjectAddress {
    if (!(id instanceof DurableObjectId)) throw new TypeError(NOT_AN_ID);
    const { name, jurisdiction } = id;
    // An object that is reached by its name is told that name.
    return { ...(name === undefined ? { id: String(id) } : { name }), home: id.#home.binding, jurisdiction };
  }

  toString(): string {
    if (this.#text !== undefined) return this.#text;
    throw new TypeError(
      `Only the Worker can work out the id of "${this.name}", so its text cannot be had synchronously. ` +
        "Await the id first: String(await namespace.idFromName(name)).",
    );
  }

  equals(other: DurableObjectId): boolean {
    if (this.name === undefined || other.name === undefined) return String(this) === String(other);
    const isSameHome = this.#home.fingerprint === other.#home.fingerprint && this.jurisdiction === other.jurisdiction;
    return isSameHome && this.name === other.name;
  }

  async #learn(ask: () => Promise<string>): Promise<this> {
    this.#text ??= await ask();
    Reflect.deleteProperty(this, "then");
    return this;
  }
}

/** Hands out the unique ids that the Worker made in advance, and asks for more before they run out. */
function spareIds(gateway: RemoteGateway, binding: string, first: readonly string[]): () => string {
  const spares = [...first];
  let asking = false;
  return () => {
    if (spares.length <= SPARE_IDS / 2 && !asking) {
      asking = true;
      // After a failure, the next id asks again.
      void gateway
        .uniqueIds(binding)
        .then((more) => void spares.push(...more), ignore)
        .finally(() => {
          asking = false;
        });
    }
    const id = spares.pop();
    if (id) return id;
    throw new RangeError(
      `Only the Worker can make unique ids, so no more than ${SPARE_IDS} can be had synchronously. ` +
        `Await a call on env.${binding} after every ${SPARE_IDS / 2}, or use getByName().`,
    );
  };
}

/** A Durable Object namespace. Without `scheme`, the text of an id comes from the Worker. */
export function namespaceOf(
  gateway: RemoteGateway,
  binding: string,
  description: NamespaceDescription,
  scheme: IdScheme | undefined,
  jurisdiction?: string,
): object {
  const home: Home = { binding, fingerprint: description.fingerprint, jurisdiction };
  const unique = scheme?.unique ?? spareIds(gateway, binding, description.spareIds);

  function idFromName(given: string): DurableObjectId {
    const name = `${given}`;
    const ask = () => gateway.objectId({ name, home: binding, jurisdiction });
    return new DurableObjectId(home, scheme?.fromName(name) ?? ask, name);
  }

  function get(id: DurableObjectId, options?: object): object {
    const object = { ...DurableObjectId.addressOf(id), options: asOptions(options) };
    return serviceOf(gateway, { binding, object }, { id, name: id.name });
  }

  const namespace = Object.assign(new RemoteBinding(), {
    idFromName,
    idFromString(text: string) {
      if (!/^[\da-f]{64}$/i.test(text)) throw new TypeError(NOT_HEX);
      const id = `${text}`.toLowerCase();
      if (scheme?.isOwn(id) === false) throw new TypeError(FOREIGN);
      return new DurableObjectId(home, id);
    },
    newUniqueId(options?: { jurisdiction?: string | null }) {
      if (!jurisdiction && !options?.jurisdiction) return new DurableObjectId(home, unique());
      throw new TypeError("A unique id in a jurisdiction cannot be had synchronously. Make it in the Worker.");
    },
    get,
    getByName: (name: string, options?: object) => get(idFromName(name), options),
    jurisdiction: (name?: string | null): object =>
      name ? namespaceOf(gateway, binding, { ...description, spareIds: [] }, undefined, name) : namespace,
  });
  return namespace;
}
