import { dispose } from "../../platform/dispose.js";
import { NO_ENV, runApplication } from "../../platform/env.js";
import { logError } from "../../platform/globals.js";
import { runHook } from "../../platform/hooks.js";
import type { Capability } from "./capability.js";
import { defer } from "./jobs.js";
import type { Method } from "./method.js";
import { type CallContext, ServerCapability } from "./server.js";

/** An object of the application's. Each method, and the disposer, starts in an async context of its own. */
class ApplicationServer extends ServerCapability {
  protected override run(context: CallContext): void {
    runApplication(NO_ENV, () => super.run(context));
  }

  protected override destroy(): void {
    defer(disposeOf, this.server);
  }
}

function disposeOf(server: Partial<Disposable>): void {
  if (dispose in server) runHook(() => server[dispose]?.(), logError);
}

/** For generated code: a capability that `server` serves. The caller owns it. */
export function serveMethods(methods: readonly Method[], server: object): Capability {
  return new ApplicationServer(methods, server);
}
