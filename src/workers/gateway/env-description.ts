import { type ApiDescription, type Description, SPARE_IDS } from "../../bindings/protocol.js";
import { apiOf, kindOf, methodsOf } from "./env-api.js";
import { take } from "./env-fence.js";

/** The part of a native Durable Object namespace that the gateway uses. */
export interface Namespace {
  idFromName(name: string): object;
  idFromString(id: string): object;
  newUniqueId(): object;
  get(id: object, options: unknown): object;
  jurisdiction(name: string): Namespace;
}

export function uniqueIds(namespace: Namespace): string[] {
  return Array.from({ length: SPARE_IDS }, () => String(namespace.newUniqueId()));
}

/** Undefined for anything but a namespace. */
export function fingerprintOf(binding: unknown): string | undefined {
  return kindOf(binding) === "namespace" ? String((binding as Namespace).idFromName("")) : undefined;
}

/**
 * `depth` is how many levels of parts are described below the binding, as `hosted` is a part of `env.IMAGES`. The
 * fields of a call's result are no parts.
 */
export function describe(binding: unknown, depth = 2, hasParts = true): Description {
  const kind = kindOf(binding);
  if (kind === "value") return { kind, value: binding };
  if (kind === "service") return { kind };
  if (kind === "namespace") {
    return { kind, fingerprint: fingerprintOf(binding) as string, spareIds: uniqueIds(binding as Namespace) };
  }
  const members = kind === "other" && depth > 0 ? membersOf(binding as object, depth - 1, hasParts) : [];
  return { kind, methods: methodsOf(binding as object), members };
}

function membersOf(binding: object, depth: number, hasParts: boolean): ApiDescription["members"] {
  return apiOf(binding).flatMap(([name, isMethod]) => {
    try {
      return isMethod ? [] : [[name, describe(take(binding, [name], hasParts), depth, hasParts)] as const];
    } catch {
      // It is out of reach, or its getter throws. That must not cost the caller every other binding.
      return [];
    }
  });
}
