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
