import { builtInType } from "../../clone/built-ins.js";
import { asRefusal, dataCloneError } from "../../clone/errors.js";
import type { TypeBuilder } from "../../clone/extensions.js";
import { TYPE_KEY } from "../../clone/tagged.js";
import type { ValueType } from "../../options/value-types.js";
import { NO_ENV, runApplication } from "../../platform/env.js";
import type { Registry } from "./registry.js";
import { dataOf, quoted, runStep } from "./steps.js";

/** A tagged object in the value being read. */
interface Entry {
  readonly tagged: Record<string, unknown>;
  isBuilt: boolean;
  type?: ValueType;
  value?: unknown;
  /** What a cycle got in the place of the value, before that was built. */
  standIn?: object;
}

/**
 * Builds the registered types in one value. `decode` needs its data first, so where that leads back to the value it holds
 * a stand-in, which is replaced afterwards.
 */
export class Reviver implements TypeBuilder {
  readonly #entries = new Map<number, Entry>();
  readonly #standIns = new Map<unknown, Entry>();
  /** How many stand-ins are for values that are not built yet. */
  #awaited = 0;
  /** What was built meanwhile, and so may hold a stand-in. */
  readonly #unmended: Entry[] = [];
  /** Kept for the whole value, so that many cycles with a large part in common search it once. */
  readonly #searched = new Set<object>();

  constructor(private readonly registry: Registry) {}

  begin(id: number, tagged: Record<string, unknown>): void {
    if (!this.has(id)) this.#entries.set(id, { tagged, isBuilt: false });
  }

  has(id: number): boolean {
    return this.#entries.has(id);
  }

  get(id: number): unknown {
    const entry = this.#entries.get(id) as Entry;
    if (entry.isBuilt) return entry.value;
    if (!entry.standIn) {
      const refuse = (): never => {
        throw dataCloneError("A cycle leads to a value that is not built yet. Keep it, and do not look into it.");
      };
      entry.standIn = new Proxy({}, new Proxy({}, { get: refuse }));
      this.#standIns.set(entry.standIn, entry);
      this.#awaited++;
    }
    return entry.standIn;
  }

  finish(id: number): unknown {
    const entry = this.#entries.get(id) as Entry;
    try {
      this.#build(entry);
      if (this.#awaited > 0) this.#unmended.push(entry);
      if (entry.standIn && --this.#awaited === 0) this.#asApplication(() => this.#mend());
    } catch (thrown) {
      throw asRefusal(thrown);
    }
    return entry.value;
  }

  #build(entry: Entry): void {
    const { [TYPE_KEY]: name, version, data, ...others } = entry.tagged;
    entry.value = entry.tagged;
    // Anything else is a Worker's own data, which only shares the key.
    if (typeof name === "string" && isVersion(version) && Object.keys(others).length === 0) {
      const type = this.#typeNamed(name, version);
      entry.type = type;
      entry.value = this.#asApplication(() => runStep(type, "decode", () => type.decode(data, version)));
    }
    entry.isBuilt = true;
  }

  #typeNamed(name: string, version: number): ValueType {
    const type = this.registry.list?.find((candidate) => candidate.name === name);
    if (!type)
      throw dataCloneError(`The type ${quoted(name)} is not registered. Add it to the receiver's types option.`);
    if (version <= type.version) return type;
    const remedy = `The receiver has version ${type.version}, and needs an update.`;
    throw dataCloneError(`Version ${version} of the type ${quoted(name)} is too new. ${remedy}`);
  }

  /** A frame is read in the async context of whoever opened the connection. */
  #asApplication<Result>(run: () => Result): Result {
    return this.registry.isStored ? run() : runApplication(NO_ENV, run);
  }

  #mend(): void {
    for (const { tagged, type, value } of this.#unmended.splice(0)) {
      // Only `encode` shows private fields. A stand-in that it still shows after a replacement is beyond reach.
      const replaceInData = () => type !== undefined && this.#replaceIn([dataOf(value, type)]);
      let cause: unknown;
      try {
        this.#replaceIn([tagged, value]);
        if (!replaceInData() || !replaceInData()) continue;
      } catch (thrown) {
        cause = thrown;
      }
      const fault = `A value of the type ${quoted(type?.name ?? "")} is in a cycle that cannot be closed.`;
      throw dataCloneError(`${fault} Keep what leads back in a property that is neither private nor frozen.`, cause);
    }
  }

  /** Replaces the stand-ins in all that `root` leads to, and returns whether there were any. */
  #replaceIn(root: object): boolean {
    let found = false;
    const queue = [root];
    const visit = (part: unknown): unknown => {
      const entry = this.#standIns.get(part);
      if (entry) found = true;
      else if (typeof part === "object" && part && !this.#searched.has(part)) queue.push(part);
      return entry ? entry.value : part;
    };
    for (const object of queue) {
      if (this.#searched.has(object) || ArrayBuffer.isView(object)) continue;
      this.#searched.add(object);
      replaceParts(object, visit);
    }
    return found;
  }
}

function isVersion(version: unknown): version is number {
  return Number.isSafeInteger(version) && (version as number) >= 0;
}

/** Puts what `visit` gives in the place of each part. Throws if one is frozen. */
function replaceParts(object: object, visit: (part: unknown) => unknown): void {
  const type = builtInType(object);
  if (type === Map || type === Set) {
    const collection = object as Map<unknown, unknown> & Set<unknown>;
    const before = [...collection.entries()].flat();
    const after = before.map(visit);
    if (after.some((part, index) => !Object.is(part, before[index]))) {
      // Only this keeps the order when a key changes.
      collection.clear();
      for (let index = 0; index < after.length; index += 2) {
        if (type === Map) collection.set(after[index], after[index + 1]);
        else collection.add(after[index]);
      }
    }
  }
  for (const key of Reflect.ownKeys(object)) {
    const before = Object.getOwnPropertyDescriptor(object, key)?.value;
    const value = visit(before);
    if (!Object.is(value, before)) Object.defineProperty(object, key, { value });
  }
}
