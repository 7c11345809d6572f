import type { Call } from "./call.js";

/** More methods than a stream has. A peer could otherwise name new ones for ever. */
const MAX_DOUBTFUL = 32;

/**
 * The calls to one capability that were refused, canceled or failed. A stream must not go on past a lost write, or
 * what follows would pass for the whole of it.
 *
 * A frame does not say that its method is `-> stream`. So a capability that cannot tell keeps the call in doubt, and
 * passes it on to whatever it resolves to.
 */
export class Losses {
  /** The first that was surely a write. Every later call fails as it did. */
  write: Call | undefined;
  /** The first of each other method. */
  readonly #doubtful: Call[] = [];

  add(call: Call, isWrite: boolean): void {
    if (isWrite) {
      this.write ??= call;
      return;
    }
    const isKnown = this.#doubtful.some(
      (old) => old.methodId === call.methodId && old.interfaceId === call.interfaceId,
    );
    if (!isKnown && this.#doubtful.length < MAX_DOUBTFUL) this.#doubtful.push(call);
  }

  passTo(heir: { refused(call: Call): void }): void {
    if (this.write) heir.refused(this.write);
    for (const call of this.#doubtful) heir.refused(call);
  }
}
