import type { Capability, Unsubscribe } from "../../capnp/capability/capability.js";
import type { WorkerdBootstrap } from "../../generated/worker.js";
import type { Link } from "../../jsrpc/session/link.js";
import type { Collectable } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";

/** A question to the debug port, which the caller owns, and the service that it will give. */
export type LookUp = () => [Disposable, WorkerdBootstrap];

/**
 * The one lookup that all calls on a Durable Object's stub share. workerd breaks it for good when the object resets,
 * so no call behind a failure runs on fresh state. Only a new connection, as after a reload, looks the object up again.
 */
export class HeldActor implements Collectable {
  #held: { root: Capability; question: Disposable; actor: WorkerdBootstrap; unsubscribe: Unsubscribe } | undefined =
    undefined;

  /** While this holds a question of a live connection, it is a member of `holders`. */
  constructor(
    private readonly link: Link,
    private readonly lookUp: LookUp,
    private readonly holders: Set<HeldActor>,
  ) {}

  /** Borrowed. */
  bootstrap(): WorkerdBootstrap {
    const root = this.link.root();
    if (this.#held?.root !== root) {
      this.release();
      const [question, actor] = this.lookUp();
      this.holders.add(this);
      this.#held = { root, question, actor, unsubscribe: root.onBroken(() => this.holders.delete(this)) };
    }
    return this.#held.actor;
  }

  release(): void {
    this.#held?.unsubscribe();
    this.#held?.question[dispose]();
    this.#held = undefined;
    this.holders.delete(this);
  }

  /** As in a Worker, a stub needs no disposal. */
  collected(): void {
    this.release();
  }
}
