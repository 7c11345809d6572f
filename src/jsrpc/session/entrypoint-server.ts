import { isPlainObject } from "../../clone/built-ins.js";
import type { Context } from "../context.js";
import { type Found, lookUp } from "../stubs/lookup.js";
import type { Path } from "../stubs/reference.js";
import { TargetServer } from "../stubs/target-server.js";
import type { Entrypoint, ExecutionContext } from "./entrypoint.js";
import type { Hosted } from "./hosted.js";

type EntrypointClass = new (ctx: ExecutionContext, env: unknown) => object;

/** Refuses at once what would otherwise fail each call, as if its method were missing. */
export function checkEntrypoint(entrypoint: unknown): void {
  const rule = "An entrypoint must be a class that extends WorkerEntrypoint, or an object of functions.";
  if (Object(entrypoint) !== entrypoint) throw new TypeError(rule);
  // A module's exports have no prototype.
  if (isClass(entrypoint) || isPlainObject(entrypoint) || Object.getPrototypeOf(entrypoint) === null) return;
  throw new TypeError(`${rule} Pass the class itself, not an instance or a factory, and put shared state in env.`);
}

function isClass(value: unknown): boolean {
  try {
    // This asks whether it can be constructed, without running it.
    Reflect.construct(Object, [], value as EntrypointClass);
    return true;
  } catch {
    return false;
  }
}

/** Serves the one call of a session. */
export class EntrypointServer extends TargetServer {
  constructor(
    readonly hosted: Hosted,
    private readonly ctx: ExecutionContext,
    context: Context,
  ) {
    super(hosted.entrypoint, false, context);
  }

  override find(path: Path): Found {
    const { target } = this;
    if (typeof target !== "function") return lookUp(target, "entrypoint object", path);
    return lookUp(new (target as EntrypointClass)(this.ctx, this.hosted.env), "entrypoint class", path);
  }

  override apply(method: (...args: unknown[]) => unknown, found: Found, args: unknown[]): unknown {
    if (found.parent !== this.target) return super.apply(method, found, args);
    if (args.length > 1) {
      throw new TypeError(
        `A function of a plain-object entrypoint takes one argument, not ${args.length}, since env and ctx follow it. ` +
          "Pass an object, or extend WorkerEntrypoint.",
      );
    }
    if (method.length > 3) {
      throw new TypeError(
        `A function of a plain-object entrypoint has the parameters (argument, env, ctx), but this one declares ${method.length}. ` +
          "Take an object, or extend WorkerEntrypoint.",
      );
    }
    return super.apply(method, found, [args[0], this.hosted.env, this.ctx]);
  }
}

/** A class whose every instance is `instance`. */
export function always(instance: object): Entrypoint {
  return function Constant() {
    return instance;
  };
}
