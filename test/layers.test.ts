import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

/** Every room of src/, from the top down. Rooms on one line do not know each other. The entries stand above all. */
const LAYERS = [
  ["cli"],
  ["conformance", "codegen"],
  ["codegen/convert"],
  ["conformance/suites", "codegen/compiler", "codegen/typescript"],
  ["conformance/adapter"],
  ["conformance/simulation", "conformance/report", "codegen/syntax"],
  ["conformance/cases", "codegen/diagnostics"],
  ["conformance/network"],
  ["conformance/judge"],
  ["conformance/programs"],
  ["conformance/portable", "trace", "launcher"],
  ["workers/hibernation"],
  ["wrangler/host"],
  ["wrangler", "workers/started"],
  ["node", "otel", "workers/accept", "workers/gateway"],
  ["node/dev", "workers"],
  ["node/http"],
  ["node/net"],
  ["bindings", "plain"],
  ["presets"],
  ["features/batches"],
  ["features/promises"],
  ["features/handlers", "features/worker-values", "features/controls", "features/iterables", "features/renewing"],
  ["features/sockets", "features/current-call", "features/tickets", "features/emitters", "features/value-types"],
  ["features/http"],
  ["features/http/values", "features/node-streams"],
  ["features/streams"],
  ["features/pacing"],
  ["jsrpc/service"],
  ["jsrpc/session"],
  ["jsrpc/calls"],
  ["jsrpc/stubs"],
  ["jsrpc/jsvalue"],
  ["jsrpc"],
  ["capnp/rpc"],
  ["transport"],
  ["generated"],
  ["capnp/capability"],
  ["capnp/wire/json", "capnp/wire/view"],
  ["capnp/wire/formats"],
  ["capnp/wire", "clone"],
  ["options"],
  ["platform"],
];
/** Programs of their own, which may use the entries as a user would. */
const TOOLS = /^(cli|conformance|codegen|trace|launcher)\b/;
const NODE_ONLY = /^(cli|conformance|codegen|trace|launcher|wrangler|node)\b/;

const roomOf = (file) => (file.includes("/") ? dirname(file) : "");
const depthOf = (file) => LAYERS.findIndex((rooms) => rooms.includes(roomOf(file)));

const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
const sources = files.map((file) =>
  ts.createSourceFile(file, readFileSync(join("src", file), "utf8"), ts.ScriptTarget.Latest, true),
);
const imports = sources.flatMap(({ fileName: from, statements }) =>
  statements
    .filter((statement) => statement.moduleSpecifier)
    .map(({ moduleSpecifier: { text }, importClause, isTypeOnly }) => ({
      from,
      to: text.startsWith(".") ? relative(".", join(dirname(from), text)).replace(/\.js$/, ".ts") : undefined,
      specifier: text,
      typeOnly: Boolean(isTypeOnly || importClause?.isTypeOnly),
    })),
);

test("every room of src/ has a layer", () => {
  expect([...new Set(files.map(roomOf))].sort()).toEqual(["", ...LAYERS.flat()].sort());
});

test("imports point down the layers", () => {
  // The one interface names the types of every room of the core.
  const isInterface = ({ from, to, typeOnly }) => from === "jsrpc/feature.ts" && to.startsWith("jsrpc/") && typeOnly;
  const allowed = ({ from, to, typeOnly }) =>
    roomOf(from) === roomOf(to) ||
    depthOf(to) > depthOf(from) ||
    (!roomOf(to) && TOOLS.test(from)) ||
    isInterface({ from, to, typeOnly });
  expect(imports.filter((edge) => edge.to && !allowed(edge)).map(({ from, to }) => `${from} → ${to}`)).toEqual([]);
});

test("the core and the engine import no feature, not even its types", () => {
  const isCore = (file) => /^(jsrpc|capnp)\//.test(file);
  const isFeature = (file) =>
    /^(features|presets|workers)\/|^generated\/(byte-stream|call-extras|http|tickets)/.test(file);
  expect(imports.filter(({ from, to }) => isCore(from) && to && isFeature(to))).toEqual([]);
});

test("the engine knows no schema but the protocol's own, and says nothing of workerd", () => {
  const schemas = imports.filter(({ from, to }) => from.startsWith("capnp/") && to?.startsWith("generated/"));
  expect([...new Set(schemas.map(({ to }) => to))]).toEqual(["generated/rpc.ts"]);
  const telling = sources.filter(
    ({ fileName, text }) => fileName.startsWith("capnp/") && /\bworkerd|session/i.test(text),
  );
  expect(telling.map(({ fileName }) => fileName)).toEqual([]);
});

test("no module imports itself, however indirectly", () => {
  const done = new Set();
  const visit = (file, trail) => {
    expect(trail, "a cycle").not.toContain(file);
    if (done.has(file)) return;
    for (const { from, to, typeOnly } of imports) if (from === file && to && !typeOnly) visit(to, [...trail, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
});

test("the portable layers import no package and nothing of Node's", () => {
  const outside = imports.filter(({ from, to, typeOnly }) => !to && !typeOnly && !NODE_ONLY.test(from));
  expect(outside.map(({ from, specifier }) => `${from} → ${specifier}`)).toEqual([
    "otel/durations.ts → @opentelemetry/api",
    "otel/tracing.ts → @opentelemetry/api",
    "workers/runtime.ts → cloudflare:workers",
  ]);
});

test("in the library, only platform/ touches the globals that runtimes lack and test runners fake", () => {
  const ambient =
    /^((set|clear)(Timeout|Interval|Immediate)|queueMicrotask|Date|performance|Text(En|De)coder|globalThis|console)$/;
  const uses = [];
  const visit = (node) => {
    if (ts.isTypeNode(node)) return;
    if (ts.isIdentifier(node) && ambient.test(node.text) && node.parent.name !== node) {
      uses.push(`${node.getSourceFile().fileName}: ${node.text}`);
    }
    ts.forEachChild(node, visit);
  };
  for (const source of sources)
    if (!TOOLS.test(source.fileName) && roomOf(source.fileName) !== "platform") visit(source);
  expect(uses).toEqual([]);
});

test("docs/architecture.md shows every room", () => {
  const page = readFileSync("docs/architecture.md", "utf8");
  expect(LAYERS.flat().filter((room) => !page.includes(`${room.split("/").at(-1)}/`))).toEqual([]);
});
