import { type Found, lookUp } from "../stubs/lookup.js";
import type { Path } from "../stubs/reference.js";
import type { StubContext } from "../stubs/settings.js";
import { TargetServer } from "../stubs/target-server.js";
import { wiring } from "../stubs/wiring.js";
import type { Entrypoint, ExecutionContext } from "./entrypoint.js";

type EntrypointClass = new (ctx: ExecutionContext, env: unknown) => object;

/** Serves the one call of a session. */
export class EntrypointServer extends TargetServer {
  constructor(
    entrypoint: Entrypoint,
    private readonly ctx: ExecutionContext,
    private readonly env: unknown,
    context: StubContext,
  ) {
    super(entrypoint, false, context, wiring);
  }

  override find(path: Path): Found {
    const { target } = this;
    if (typeof target !== "function") return lookUp(target, "entrypoint object", path);
    return lookUp(new (target as EntrypointClass)(this.ctx, this.env), "entrypoint class", path);
  }

  override apply(method: (...args: unknown[]) => unknown, found: Found, args: unknown[]): unknown {
    if (found.parent !== this.target) return super.apply(method, found, args);
    if (args.length > 1) {
      throw new TypeError(
        `A function of a plain-object entrypoint takes one argument, not ${args.length}, since env and ctx follow it. ` +
          "Pass an object, or extend WorkerEntrypoint.",
      );
    }
    return super.apply(method, found, [args[0], this.env, this.ctx]);
  }
}
