import type { HostApi, Reply } from "../messages.js";
import { end } from "./ending.js";
import { readMigrations } from "./read-migrations.js";
import { readConfigs, run } from "./run.js";
import { type Config, loadTools, type Tools } from "./tools.js";

// The program of the process that `HostProcess` starts.

const [, , scratch] = process.argv;
let tools: Tools;
let configs: Map<string, Config>;

const api: HostApi = {
  start(request) {
    tools = loadTools(request.wranglerPath);
    configs = readConfigs(tools.wrangler, request);
    return run(tools, configs, request, scratch);
  },
  migrations: ({ worker, database }) => readMigrations(tools.wrangler, configs.get(worker) as Config, database),
};

interface Fault {
  readonly message?: string;
  readonly cause?: Fault;
  readonly location?: { file?: string; line?: number; column?: number };
  readonly notes?: { text: string }[];
}

/** wrangler keeps the place of a syntax error, and its advice, beside the message. */
function explain(fault: Fault): string {
  const { message = String(fault), location, notes = [], cause } = fault;
  const place = location?.file ? [`  at ${[location.file, location.line, location.column].join(":")}`] : [];
  const deeper = cause?.message && !message.includes(cause.message) ? [explain(cause)] : [];
  return [message, ...place, ...notes.map(({ text }) => text), ...deeper].join("\n");
}

process.on("message", async ([name, request]: [keyof HostApi, never]) => {
  let reply: Reply;
  try {
    reply = { value: await api[name](request) };
  } catch (thrown) {
    reply = { error: explain(thrown as Fault) };
  }
  process.send?.(reply, undefined, undefined, () => {});
});
// Their readers may die with the parent, and that must not stop the cleaning up.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
for (const event of ["disconnect", "SIGTERM", "SIGINT", "SIGHUP"]) process.on(event, () => end(scratch));
if (!process.connected) await end(scratch);
