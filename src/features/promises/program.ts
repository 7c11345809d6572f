import type { Metadata } from "../../options/call-settings.js";

// What `mapRemote` records of its function. It is data, and travels as a call's argument.

/** How deep maps may nest. */
export const MAX_DEPTH = 8;
/** Steps can share a path or metadata, so without a bound a small map could take long to check. */
const MAX_NAMES = 256;

/** Stands for a value that a replay has: a target, an element, or what a step has given. */
export class Slot {
  constructor(readonly index: number) {}
}

/** Its outcome goes in the slot `into`. */
export interface CallStep {
  readonly into: number;
  readonly on: number;
  readonly path: readonly string[];
  /** Undefined for a read. */
  readonly args: unknown[] | undefined;
  readonly metadata?: Metadata;
}

export interface MapStep {
  readonly into: number;
  readonly list: unknown;
  readonly body: Body;
}

/** What is done for one element, which is in the slot `element`. */
export interface Body {
  readonly element: number;
  readonly steps: readonly (CallStep | MapStep)[];
  readonly result: unknown;
}

export interface Program {
  /** The slots of the stubs, promises and bindings from outside that it calls. */
  readonly targets: readonly number[];
  readonly list: unknown;
  readonly body: Body;
}

export function malformedMap(): TypeError {
  return new TypeError("This is not a map that mapRemote() has recorded. Update capnp-jsrpc at both ends.");
}

/** Throws unless a peer's `body` has the right shape. */
export function checkBody(body: Body, depth = 1): void {
  if (depth > MAX_DEPTH || !Array.isArray(body?.steps) || !Number.isInteger(body.element)) throw malformedMap();
  for (const step of body.steps as readonly (CallStep | MapStep)[]) {
    if (!Number.isInteger(step?.into)) throw malformedMap();
    // Steps can share a body, so each is checked when it runs.
    if ("body" in step) continue;
    const { path, args, metadata = [] } = step;
    const isText = (list: unknown): boolean =>
      Array.isArray(list) && list.length <= MAX_NAMES && list.findIndex((name) => typeof name !== "string") < 0;
    const isMetadata =
      Array.isArray(metadata) &&
      metadata.length <= MAX_NAMES &&
      [...metadata].every((entry) => entry?.length === 2 && isText(entry));
    if (!isText(path) || !isMetadata || (args !== undefined && !Array.isArray(args))) throw malformedMap();
  }
}
