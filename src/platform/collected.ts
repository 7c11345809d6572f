import { isWorkerd } from "./globals.js";

/** Something to release if its owner is garbage collected first. It must not lead back to that owner. */
export interface Collectable {
  collected(): void;
}

let registry: FinalizationRegistry<Collectable> | undefined;

/** In workerd a finalizer runs outside any request, where a release would break its connection. So it only notes one. */
const notes = new WeakMap<object, Collectable[]>();
const notedIn = new WeakMap<Collectable, Collectable[]>();

/** `end` is the settings of the end that the resource belongs to. In workerd, only `collectLater` makes that count. */
export function whenCollected(owner: object, resource: Collectable, end?: object): void {
  // Workers with an older compatibility date have no registry. Their requests end, which releases everything.
  if (typeof FinalizationRegistry === "undefined") return;
  if (isWorkerd) {
    const noted = end && notes.get(end);
    if (!noted) return;
    notedIn.set(resource, noted);
  }
  registry ??= new FinalizationRegistry((held) => (isWorkerd ? notedIn.get(held)?.push(held) : held.collected()));
  registry.register(owner, resource, resource);
}

/** For an end in workerd. Gives a function to call within its request, which releases what has been collected. */
export function collectLater(end: object): () => void {
  const noted: Collectable[] = [];
  notes.set(end, noted);
  return () => {
    for (let held = noted.pop(); held; held = noted.pop()) if (notedIn.has(held)) held.collected();
  };
}

export function forgetCollected(resource: Collectable): void {
  registry?.unregister(resource);
  if (isWorkerd) notedIn.delete(resource);
}

/** A weak reference, or a strong one in a runtime that has none. */
export function weakly<Value extends object>(value: Value): { deref(): Value | undefined } {
  return typeof WeakRef === "undefined" ? { deref: () => value } : new WeakRef(value);
}
