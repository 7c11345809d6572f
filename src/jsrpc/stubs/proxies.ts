import type { CallSettings } from "../../options/call-settings.js";
import { dispose } from "../../platform/dispose.js";
import { NEVER_COPIED } from "../jsvalue/tags.js";
import type { Laned } from "./lane.js";
import {
  ANY_COPY,
  OPTIONS,
  type Path,
  type PromiseReference,
  REFERENCE,
  type Reference,
  referenceOf,
} from "./reference.js";

// The objects that the application holds. Each is a proxy, because its property names belong to the remote object.

const INSPECT = Symbol.for("nodejs.util.inspect.custom");
const NO_PATH: Path = [];

interface Describable {
  describe(): string;
}

interface Shell<Node> {
  node: Node;
  /** Of a binding, from when one is first asked for. */
  members?: Members;
  [INSPECT]: () => string;
}

/** A path from a reference, not yet called or read. */
export class Property implements Describable {
  constructor(
    readonly root: Reference,
    readonly path: Path,
  ) {}

  describe(): string {
    return `${this.root.describe()}.${this.path.join(".")}`;
  }
}

/** What `instanceof` sees. The public classes adopt these. */
export const stubPrototype: object = {};
export const promisePrototype: object = {};
/** A binding that passed for a plain object would be copied as an empty one. */
export const servicePrototype: object = { [NEVER_COPIED]: true };
export const propertyPrototype: object = {};

function inspect(this: { [REFERENCE]?: Describable; node?: Describable }): string | undefined {
  return (this[REFERENCE] ?? this.node)?.describe();
}

function callableProxy<Node>(node: Node, handler: ProxyHandler<Shell<Node>>): object {
  const shell = (() => {}) as unknown as Shell<Node>;
  shell.node = node;
  // Node looks at a proxy's target, not through its traps.
  shell[INSPECT] = inspect as () => string;
  return new Proxy(shell, handler);
}

/** The member of any proxy that is not its own kind's. */
function member(node: Describable, root: Reference, path: Path, key: string | symbol): unknown {
  if (key === REFERENCE) return node === root ? (root.viewed ?? root) : node;
  if (typeof key === "string" && !LOCAL_NAMES.has(key) && !key.startsWith("@@") && !key.startsWith("__v_")) {
    return callableProxy(new Property(root, path.length === 0 ? [key] : [...path, key]), propertyHandler);
  }
  if (key === OPTIONS) return root.options;
  // Vue leaves an object with `__v_skip` as it is.
  if (key === ANY_COPY || key === "__v_skip") return true;
  if (key === "toString" || key === "toJSON" || key === Symbol.toPrimitive || key === INSPECT)
    return () => node.describe();
  // Test matchers call methods on whatever has a named constructor.
  return key === "constructor" || key === "__proto__" ? undefined : Reflect.get(Object.prototype, key);
}

/** Names that printers, test matchers and frameworks probe, besides those that start with `@@` or `__v_`. They never reach the peer. */
const LOCAL_NAMES = new Set([
  ...Object.getOwnPropertyNames(Object.prototype),
  ...["then", "toJSON", "$$typeof", "asymmetricMatch", "_isMockFunction"],
]);

function promiseMethod(key: string | symbol, promise: () => Promise<unknown>): unknown {
  if (key === "then") return (resolved: never, rejected: never) => promise().then(resolved, rejected);
  return (handler: never) => promise()[key as "catch" | "finally"](handler);
}

function isPromiseMethod(key: string | symbol): boolean {
  return key === "then" || key === "catch" || key === "finally";
}

function handler<Node>(prototype: object, own: readonly PropertyKey[], traps: ProxyHandler<Shell<Node>>) {
  const refuse = (): never => {
    throw new TypeError("The properties of an RPC stub belong to the remote object. Call a method to change it.");
  };
  return {
    ...traps,
    has: (_, key) => own.includes(key),
    ownKeys: () => [],
    getOwnPropertyDescriptor: () => undefined,
    getPrototypeOf: () => prototype,
    // A frozen target would have to show its own properties.
    preventExtensions: () => false,
    set: refuse,
    defineProperty: refuse,
    deleteProperty: refuse,
  } satisfies ProxyHandler<Shell<Node>>;
}

const propertyHandler: ProxyHandler<Shell<Property>> = handler<Property>(propertyPrototype, ["then"], {
  get({ node }, key) {
    if (key === Symbol.asyncIterator) return () => iterate(node.root.invoke(node.path, undefined), node.root);
    if (!isPromiseMethod(key)) return member(node, node.root, node.path, key);
    return promiseMethod(key, () => node.root.invoke(node.path, undefined).promise());
  },
  apply: ({ node }, _, args) => promiseProxy(node.root.invoke(node.path, args)),
});

function iterate(source: Reference, root: Reference): AsyncIterator<unknown> {
  return (source.viewed ?? source).iterate?.(root.options) ?? root.settings.steps.iterate(source, root.options);
}

const promiseHandler = handler<PromiseReference>(promisePrototype, ["then", dispose], {
  get({ node }, key) {
    if (isPromiseMethod(key)) return promiseMethod(key, () => node.promise());
    if (key === Symbol.asyncIterator) return () => iterate(node, node);
    return key === dispose ? () => node.dispose() : member(node, node, NO_PATH, key);
  },
  apply: ({ node }, _, args) => promiseProxy(node.invoke(NO_PATH, args)),
});

export interface Duplicable extends Reference {
  dup(): Duplicable;
}

const stubHandler: ProxyHandler<Shell<Duplicable>> = handler<Duplicable>(stubPrototype, ["dup", dispose], {
  get({ node }, key) {
    if (key === "dup") return () => stubProxy(node.dup());
    if (key === Symbol.asyncIterator) return () => iterate(node, node);
    return key === dispose ? () => node.dispose() : member(node, node, NO_PATH, key);
  },
  apply: ({ node }, _, args) => promiseProxy(node.invoke(NO_PATH, args)),
});

/** The members of a binding that are not the remote object's, such as `fetch`. */
export type Members = Readonly<Record<string | symbol, unknown>>;

export interface ServiceReference extends Reference, Laned {
  /** Set if it travels as the token that it came as, and not as a stub. */
  readonly isToken?: boolean;
  /** `options` are those of a view. */
  members(options?: CallSettings): Members;
}

const serviceHandler = handler<ServiceReference>(servicePrototype, ["fetch", dispose], {
  get(shell, key) {
    const { node } = shell;
    shell.members ??= node.members();
    if (Object.hasOwn(shell.members, key)) return shell.members[key];
    return key === dispose ? () => node.dispose() : member(node, node, NO_PATH, key);
  },
});

export function bindingOf(value: unknown): ServiceReference | undefined {
  const isBinding = Object(value) === value && Object.getPrototypeOf(value) === servicePrototype;
  return isBinding ? (referenceOf(value) as ServiceReference) : undefined;
}

export function stubProxy(reference: Duplicable): object {
  return callableProxy(reference, stubHandler);
}

export function promiseProxy(reference: PromiseReference): object {
  return callableProxy(reference, promiseHandler);
}

export function serviceProxy(node: ServiceReference): object {
  return new Proxy({ node, [INSPECT]: inspect as () => string }, serviceHandler);
}

/** A binding that can also be called, to make another. */
export function factoryProxy(node: ServiceReference, make: (options?: never) => object): object {
  return callableProxy(node, { ...serviceHandler, apply: (_shell, _this, [options]) => make(options as never) });
}
