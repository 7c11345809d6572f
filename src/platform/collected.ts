/** Something to release if its owner is garbage collected first. It must not lead back to that owner. */
export interface Collectable {
  collected(): void;
}

let registry: FinalizationRegistry<Collectable> | undefined;

export function whenCollected(owner: object, resource: Collectable): void {
  // Workers with an older compatibility date have no registry. Their requests end, which releases everything.
  if (typeof FinalizationRegistry === "undefined") return;
  registry ??= new FinalizationRegistry((held) => held.collected());
  registry.register(owner, resource, resource);
}

export function forgetCollected(resource: Collectable): void {
  registry?.unregister(resource);
}

/** A weak reference, or a strong one in a runtime that has none. */
export function weakly<Value extends object>(value: Value): { deref(): Value | undefined } {
  return typeof WeakRef === "undefined" ? { deref: () => value } : new WeakRef(value);
}
