import { showValue } from "../../trace/text.js";
import type { Runtime } from "../portable/fixture.js";
import { FEATURES, type Feature } from "../programs/features.js";

type Port = InstanceType<typeof MessagePort>;

/** Describes an RPC library to the runner. It is the default export of the file that `--adapter` names. */
export interface ConformanceAdapter {
  /** What reports call the library. */
  readonly name: string;
  /** What it can do beyond calls with plain data on one object. A case that needs more is skipped. */
  readonly features: readonly Feature[];
  /** Serves the methods of `target` on `port`. */
  serve(port: Port, target: object): unknown;
  /** Gives a stub, or a promise of one, for the target that is served at the other end of `port`. */
  connect(port: Port): unknown;
  /** The class that an object must extend to be passed by reference. */
  readonly Target?: abstract new () => object;
  /** Marks or wraps an object or a function, so that it is passed by reference. */
  share?(target: object): object;
  /** Duplicates a stub, for the feature `duplicates`. */
  dup?(stub: unknown): unknown;
  /** Releases a stub, for the feature `disposal`. With `pipelining` and `duplicates`, it also gets promises. */
  dispose?(stub: unknown): void;
  /** A few words for a message on a port, for the diagram of a failure. */
  describe?(message: unknown): string;
}

/** What to write for each function that is missing. */
const REQUIRED = {
  serve: "serve(port, target), which serves the target on a MessagePort",
  connect: "connect(port), which returns a stub for the target at the port's other end",
};
const OPTIONAL = ["Target", "share", "dup", "dispose", "describe"];
const MEMBERS = ["name", "features", ...Object.keys(REQUIRED), ...OPTIONAL];
const NEEDED_FOR = { duplicates: "dup", disposal: "dispose" } as const;

/** Throws unless `given` is an adapter. `what` names it, as the start of a sentence. */
export function checkAdapter(given: unknown, what: string): ConformanceAdapter {
  const wrong = (problem: string) => new TypeError(`${what} ${problem}.`);
  if (typeof given !== "object" || given === null || Array.isArray(given)) {
    const actual = typeof given === "function" ? "a function" : showValue(given);
    throw wrong(`must be an object, { name, features, serve, connect }, but it is ${actual}`);
  }
  const members = given as Record<string, unknown>;
  const unknown = Object.keys(members).find((name) => !MEMBERS.includes(name));
  if (unknown) throw wrong(`has the unknown member "${unknown}". The members are: ${MEMBERS.join(", ")}`);
  const { name, features } = members;
  if (typeof name !== "string" || name.trim() === "") throw wrong("needs a name, as a string, for the reports");
  for (const [member, advice] of Object.entries(REQUIRED)) {
    if (typeof members[member] !== "function") throw wrong(`needs the function ${advice}`);
  }
  const odd = OPTIONAL.find((member) => members[member] !== undefined && typeof members[member] !== "function");
  if (odd) throw wrong(`must have a ${odd === "Target" ? "class" : "function"} as its ${odd}, or leave that out`);
  const choice = `The features are: ${FEATURES.join(", ")}`;
  if (!Array.isArray(features)) throw wrong(`needs an array of features, which may be empty. ${choice}`);
  for (const feature of features) {
    if (!FEATURES.includes(feature)) throw wrong(`lists the unknown feature ${showValue(feature)}. ${choice}`);
  }
  for (const [feature, member] of Object.entries(NEEDED_FOR)) {
    if (features.includes(feature) && !members[member]) {
      throw wrong(`lists the feature "${feature}", and so needs the function ${member}(stub)`);
    }
  }
  return given as ConformanceAdapter;
}

/** The adapter's library, in the place of `cloudflare:workers`. It is asked for nothing that it does not list. */
export function runtimeOf(adapter: ConformanceAdapter): Runtime {
  const has = (feature: Feature) => adapter.features.includes(feature);
  return {
    RpcTarget: adapter.Target ?? class {},
    WorkerEntrypoint: class {},
    handling: {
      share(target) {
        const shared = adapter.share ? adapter.share(target) : target;
        if (Object(shared) !== shared) throw new TypeError("share() must return the object, or what stands for it.");
        return shared;
      },
      dup: has("duplicates") ? (stub) => adapter.dup?.(stub) : undefined,
      dispose(stub) {
        if (has("disposal")) adapter.dispose?.(stub);
      },
      promisesOwn: has("pipelining") && has("duplicates"),
    },
  };
}
