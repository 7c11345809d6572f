import { typeOf } from "../../clone/tagged.js";
import type { ValueType } from "../../options/value-types.js";
import { dispose } from "../../platform/dispose.js";
import { attempt } from "./instances.js";
import { deserialize, serialize } from "./serialize.js";

/**
 * Copies of those `parts` that are of a registered type, by original. They are made together, so what they share stays
 * shared. Gives nothing if they hold what cannot be stored, such as a stub, or if the copies would travel differently.
 */
export function remake(parts: readonly unknown[], types: readonly ValueType[]): Map<unknown, unknown> | undefined {
  // A disposer must run on the original.
  const isWanted = (part: unknown) => typeof part === "object" && part && !(dispose in part) && typeOf(part, types);
  return attempt(() => {
    const instances = parts.filter(isWanted);
    if (instances.length === 0) return undefined;
    // A Set, since a type may take an array by its shape.
    const bytes = serialize(new Set(instances), { types });
    const copies = deserialize(bytes, { types }) as Set<unknown>;
    const again = serialize(copies, { types });
    if (again.length !== bytes.length || again.some((byte, index) => byte !== bytes[index])) return undefined;
    return new Map([...copies].map((copy, index) => [instances[index], copy]));
  });
}
