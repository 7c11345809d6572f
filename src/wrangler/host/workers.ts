import { basename, dirname, join } from "node:path";
import type { WorkerNames } from "../messages.js";
import type { Bundle, WorkerOptions } from "./tools.js";

/** The texts of `buildOurs`. */
export interface Ours {
  readonly additions: string;
  readonly companion: string;
}

const MODULE_TYPES: Record<string, string> = {
  esm: "ESModule",
  commonjs: "CommonJS",
  "compiled-wasm": "CompiledWasm",
  buffer: "Data",
  text: "Text",
  python: "PythonModule",
  "python-requirement": "PythonRequirement",
};

/** Stands for the code of a project that has only bindings or assets. */
export function emptyBundle(folder: string): Bundle {
  const entrypointSource = "export default { fetch: () => new Response(null, { status: 404 }) };";
  return { path: join(folder, "empty.js"), type: "esm", entrypointSource, entry: { format: "modules" }, modules: [] };
}

/** Miniflare's Workers for one of the user's: that one first, and then its helpers. */
export function workersFor(
  name: string,
  options: WorkerOptions,
  bundle: Bundle,
  ours: Ours,
): { names: WorkerNames; workers: WorkerOptions[] } {
  const folder = dirname(bundle.path);
  const companion = (serviceBindings: object): WorkerOptions => ({
    name: `jsrpc-companion-${name}`,
    compatibilityDate: "2025-11-17",
    compatibilityFlags: ["service_binding_extra_handlers"],
    modulesRoot: folder,
    modules: [{ type: "ESModule", path: join(folder, "jsrpc-companion.js"), contents: ours.companion }],
    serviceBindings,
  });
  const names = { name, gateway: name, companion: `jsrpc-companion-${name}` };
  if (bundle.entry.format === "modules" && bundle.type === "esm") {
    const bindings = { HANDLERS: { name, entrypoint: "JsrpcHandlers" }, EMAIL: { name, entrypoint: "JsrpcEmail" } };
    return { names, workers: [{ ...options, name, ...withAdditions(bundle, ours) }, companion(bindings)] };
  }
  // A service worker, or one in Python, can export no gateway. So a twin with the same bindings does.
  const inOwner = (bindings: object = {}) =>
    Object.fromEntries(
      Object.entries(bindings).map(([key, each]) => [key, { ...each, scriptName: each.scriptName ?? name }]),
    );
  const { queueConsumers, connectHandlers, tails, wasmBindings, additionalUnboundDurableObjects, ...shared } = options;
  const twin = {
    ...shared,
    name: `jsrpc-env-${name}`,
    compatibilityFlags: (options.compatibilityFlags as string[]).filter((flag) => !flag.includes("python")),
    durableObjects: inOwner(options.durableObjects),
    workflows: inOwner(options.workflows),
    ...withAdditions(emptyBundle(folder), ours),
  };
  const source = bundle.entry.format === "modules" ? modulesOf(bundle) : scriptOf(bundle, options);
  const workers = [{ ...options, name, ...source }, twin, companion({ HANDLERS: name })];
  return { names: { ...names, gateway: twin.name }, workers };
}

function modulesOf({ path, type, entrypointSource, modules }: Bundle) {
  const modulesRoot = dirname(path);
  const all = [{ name: basename(path), type, content: entrypointSource }, ...modules];
  return {
    modulesRoot,
    modules: all.map(({ name, type = "esm", content }) => {
      return { type: MODULE_TYPES[type], path: join(modulesRoot, name), contents: content };
    }),
  };
}

/** A service worker gets the files that it imports as globals, under names that wrangler's build has chosen. */
function scriptOf({ path, entrypointSource, modules }: Bundle, options: WorkerOptions): object {
  const globals = (option: string, wanted: string, read: (content: string | Buffer) => unknown) => {
    const found = modules.filter(({ type }) => type === wanted);
    const added = Object.fromEntries(found.map(({ name, content }) => [name.replace(/[^\w$]/g, "_"), read(content)]));
    return { [option]: { ...(options[option] as object), ...added } };
  };
  return {
    script: entrypointSource,
    scriptPath: path,
    ...globals("bindings", "text", String),
    ...globals("dataBlobBindings", "buffer", Buffer.from),
    ...globals("wasmBindings", "compiled-wasm", Buffer.from),
  };
}

/** Adding to the finished build works for any `main`, also one that is prebuilt or not bundled. */
function withAdditions(bundle: Bundle, ours: Ours): object {
  const { modulesRoot, modules } = modulesOf(bundle);
  const specifier = JSON.stringify(`./${basename(bundle.path)}`);
  // Events go to a named copy of the default export, since a binding to the default one leads to the assets first.
  const main = `import * as worker from ${specifier};
import { emailEntrypoint } from "./jsrpc-additions.js";
export * from ${specifier};
export { EnvGateway } from "./jsrpc-additions.js";
export const JsrpcHandlers = worker.default ?? {};
export const JsrpcEmail = emailEntrypoint(JsrpcHandlers);
export default JsrpcHandlers;`;
  const added = Object.entries({ "jsrpc-main.js": main, "jsrpc-additions.js": ours.additions });
  return {
    modulesRoot,
    modules: [
      ...added.map(([name, contents]) => ({ type: "ESModule", path: join(modulesRoot, name), contents })),
      ...modules,
    ],
  };
}
