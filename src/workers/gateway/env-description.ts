import { type ApiDescription, type Description, SPARE_IDS } from "../../bindings/protocol.js";
import { isObjectPrototype, typeName } from "../../clone/built-ins.js";

/** The part of a native Durable Object namespace that the gateway uses. */
export interface Namespace {
  idFromName(name: string): object;
  idFromString(id: string): object;
  newUniqueId(): object;
  get(id: object, options: unknown): object;
  jurisdiction(name: string): Namespace;
}

/** A method that only this kind of binding has. Classes differ between Cloudflare and local simulators. */
const TELLTALES = [
  ["d1", "prepare", "batch"],
  ["kv", "getWithMetadata", "put"],
  ["r2", "resumeMultipartUpload", "head"],
  ["queue", "sendBatch", "send"],
  ["workflow", "createBatch", "create"],
] as const;

/** What an object and its classes define. Nothing is read, since a service binding has every name that is asked for. */
function definitionsOf(value: object): Map<string, PropertyDescriptor> {
  const found = new Map<string, PropertyDescriptor>();
  for (let holder = value; holder && !isObjectPrototype(holder); holder = Object.getPrototypeOf(holder)) {
    for (const [name, definition] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (!(name in Object.prototype) && !found.has(name)) found.set(name, definition);
    }
  }
  return found;
}

export function methodsOf(value: object): string[] {
  return [...definitionsOf(value)].filter(([, { value }]) => typeof value === "function").map(([name]) => name);
}

/** A var, a secret, or the bytes of a data blob. */
function isData(value: unknown): boolean {
  if (Object(value) !== value || typeName(value) === "ArrayBuffer") return true;
  if (!Array.isArray(value) && !isObjectPrototype(Object.getPrototypeOf(value))) return false;
  return Object.values(value as object).every(isData);
}

export function kindOf(binding: unknown): Description["kind"] {
  if (isData(binding)) return "value";
  const methods = methodsOf(binding as object);
  const has = (...names: string[]): boolean => names.every((name) => methods.includes(name));
  if (has("idFromName", "get")) return "namespace";
  if (has("fetch", "connect")) return "service";
  return TELLTALES.find(([, ...names]) => has(...names))?.[0] ?? "other";
}

export function uniqueIds(namespace: Namespace): string[] {
  return Array.from({ length: SPARE_IDS }, () => String(namespace.newUniqueId()));
}

/** `depth` is how many levels of parts are described below the binding, as `hosted` is a part of `env.IMAGES`. */
export function describe(binding: unknown, depth = 2): Description {
  const kind = kindOf(binding);
  if (kind === "value") return { kind, value: binding };
  if (kind === "service") return { kind };
  if (kind === "namespace") {
    const namespace = binding as Namespace;
    return { kind, fingerprint: String(namespace.idFromName("")), spareIds: uniqueIds(namespace) };
  }
  const members = kind === "other" && depth > 0 ? membersOf(binding as object, depth - 1) : [];
  return { kind, methods: methodsOf(binding as object), members };
}

function membersOf(binding: object, depth: number): ApiDescription["members"] {
  return [...definitionsOf(binding)].flatMap(([name, { value }]) => {
    try {
      return typeof value === "function" ? [] : [[name, describe(Reflect.get(binding, name), depth)] as const];
    } catch {
      // A getter that throws has no value to show, and must not cost the caller every other binding.
      return [];
    }
  });
}
