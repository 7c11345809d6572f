declare const kind: unique symbol;
type Id<Kind> = number & { readonly [kind]: Kind };

/** A call of ours. We choose the id. */
export type QuestionId = Id<"question">;
/** A call of the peer's. */
export type AnswerId = Id<"answer">;
/** A capability of ours. We choose the id. */
export type ExportId = Id<"export">;
/** A capability of the peer's. */
export type ImportId = Id<"import">;
export type EmbargoId = Id<"embargo">;

/** A table whose ids we choose. They stay small, so it is an array. */
export class IdTable<Key extends number, Entry> {
  #entries: (Entry | undefined)[] = [];
  #free: number[] = [];

  get size(): number {
    return this.#entries.length - this.#free.length;
  }

  /** The id that the next `add` will use. */
  get nextId(): Key {
    return (this.#free.length > 0 ? this.#free[this.#free.length - 1] : this.#entries.length) as Key;
  }

  add(entry: Entry): void {
    this.#entries[this.#free.pop() ?? this.#entries.length] = entry;
  }

  get(id: Key): Entry | undefined {
    return id < this.#entries.length ? this.#entries[id] : undefined;
  }

  delete(id: Key): void {
    if (this.get(id) === undefined) return;
    this.#entries[id] = undefined;
    this.#free.push(id);
    // Gives back the memory of a burst.
    if (this.#free.length > 1024 && this.size === 0) this.clear();
  }

  /** Empties the table, and returns what it held. */
  clear(): Entry[] {
    const entries = this.#entries.filter((entry) => entry !== undefined);
    this.#entries = [];
    this.#free = [];
    return entries;
  }
}

/** Ids with the top bit set count up for ever, but few are in use at a time. */
const HIGH_SLOTS = 16;
const LOW_SLOTS = 512;

/**
 * A table whose ids may be anything. A Map that is filled and emptied all the time keeps making new hash tables, so
 * each entry takes a slot of an array if that is free.
 */
export class SparseTable<Key extends number, Entry extends { readonly id: Key }> {
  size = 0;
  #slots: (Entry | undefined)[] = [];
  readonly #others = new Map<Key, Entry>();

  get(id: Key): Entry | undefined {
    const slot = slotOf(id);
    const entry = slot < this.#slots.length ? this.#slots[slot] : undefined;
    if (entry?.id === id) return entry;
    return this.#others.size > 0 ? this.#others.get(id) : undefined;
  }

  /** Its id must not be in the table. */
  add(entry: Entry): void {
    const slots = this.#slots;
    const slot = slotOf(entry.id);
    while (slots.length <= slot) slots.push(undefined);
    if (slots[slot]) this.#others.set(entry.id, entry);
    else slots[slot] = entry;
    this.size++;
  }

  /** False if the id was not in the table. */
  delete(id: Key): boolean {
    const slot = slotOf(id);
    if (this.#slots[slot]?.id === id) this.#slots[slot] = undefined;
    else if (!this.#others.delete(id)) return false;
    this.size--;
    return true;
  }

  entries(): Entry[] {
    return [...this.#slots.filter((entry) => entry !== undefined), ...this.#others.values()];
  }

  /** Empties the table, and returns what it held. */
  clear(): Entry[] {
    const entries = this.entries();
    this.#slots = [];
    this.#others.clear();
    this.size = 0;
    return entries;
  }
}

function slotOf(id: number): number {
  return id >>> 31 ? id & (HIGH_SLOTS - 1) : HIGH_SLOTS + (id & (LOW_SLOTS - 1));
}
