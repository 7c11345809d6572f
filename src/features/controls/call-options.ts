import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Settings } from "../../jsrpc/feature.js";
import type { Lane } from "../../jsrpc/stubs/lane.js";
import type { Members } from "../../jsrpc/stubs/proxies.js";
import {
  bindingOf,
  type Duplicable,
  Property,
  promiseProxy,
  type ServiceReference,
  serviceProxy,
  stubProxy,
} from "../../jsrpc/stubs/proxies.js";
import {
  type BrokenListener,
  checkCopy,
  OPTIONS,
  type Path,
  type PromiseReference,
  type Reference,
  referenceOf,
} from "../../jsrpc/stubs/reference.js";
import { stubOf } from "../../jsrpc/stubs/stub.js";
import type { CallSettings, Metadata } from "../../options/call-settings.js";
import { merge, metadataOf } from "../../options/call-settings.js";
import { checkOptionNames, checkTimeout } from "../../options/options.js";
import { enforce } from "./deadline.js";

/** Options of the calls that are made through `withCallOptions`. */
export interface CallOptions {
  /** Cancels the calls, which reject with its reason. */
  readonly signal?: AbortSignal;
  /** How long each call may take, in place of this end's `timeoutMs`. `Infinity` sets no limit. */
  readonly timeoutMs?: number;
  /** Travels beside each call's arguments. A stock Worker never sees it. */
  readonly metadata?: ConstructorParameters<typeof Headers>[0];
}

/**
 * The same stub, binding or RPC promise, whose calls go by `options`, as do the calls pipelined on them. It is a view
 * and not a duplicate: it needs no disposal, and disposing of it disposes of the original.
 */
export function withCallOptions<Stub extends object>(stub: Stub, options: CallOptions): Stub {
  checkCopy(stub);
  const reference = (stubOf(stub) ?? referenceOf(stub)) as Reference | undefined;
  if (!reference?.invoke || reference instanceof Property) {
    throw new TypeError("withCallOptions() takes a stub, a binding or an RPC promise, and then its options.");
  }
  const settings = merge((stub as { [OPTIONS]?: CallSettings })[OPTIONS], checked(options));
  if (bindingOf(stub)) return serviceProxy(new ServiceView(reference as ServiceReference, settings)) as Stub;
  if ("dup" in reference) return stubProxy(new StubView(reference as Duplicable, settings)) as Stub;
  return promiseProxy(new PromiseView(reference as PromiseReference, settings)) as Stub;
}

function checked(options: CallOptions): CallSettings {
  checkOptionNames(options, ["signal", "timeoutMs", "metadata"]);
  const { signal, timeoutMs, metadata } = options;
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw new TypeError("signal must be an AbortSignal.");
  }
  return { signals: signal && [signal], timeoutMs: checkTimeout(timeoutMs), metadata: checkedMetadata(metadata) };
}

function checkedMetadata(metadata: CallOptions["metadata"]): Metadata | undefined {
  try {
    return metadata ? metadataOf(new Headers(metadata)) : undefined;
  } catch (thrown) {
    // The cause would quote the value, which may be a secret.
    throw thrown instanceof TypeError
      ? new TypeError("metadata must map valid header names to Latin-1 text without line breaks.")
      : thrown;
  }
}

class View<Viewed extends Reference> implements Reference {
  constructor(
    readonly viewed: Viewed,
    readonly options: CallSettings,
  ) {}

  get settings(): Settings {
    return this.viewed.settings;
  }

  /** Whoever gives `options` has started from this view's. */
  invoke(path: Path, args: unknown[] | undefined, options = this.options): PromiseReference {
    return this.viewed.invoke(path, args, options);
  }

  describe(): string {
    return this.viewed.describe();
  }

  dispose(): void {
    this.viewed.dispose();
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    return this.viewed.onBroken(listener);
  }
}

class StubView extends View<Duplicable> implements Duplicable {
  dup(): StubView {
    return new StubView(this.viewed.dup(), this.options);
  }
}

class PromiseView extends View<PromiseReference> implements PromiseReference {
  #isEnforced = false;

  promise(): Promise<unknown> {
    const { viewed, options } = this;
    if (!this.#isEnforced && viewed instanceof CallPromise)
      enforce(viewed, options.timeoutMs ?? Infinity, options.signals);
    this.#isEnforced = true;
    return viewed.promise();
  }
}

class ServiceView extends View<ServiceReference> implements ServiceReference {
  readonly lane: Lane | undefined = undefined;

  members(): Members {
    return this.viewed.members(this.options);
  }
}
