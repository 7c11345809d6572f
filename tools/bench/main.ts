// npm run bench [SECTION [ROWS]]. ROWS is a regular expression for the titles in "calls" and "webSockets".
import { cpus } from "node:os";
import { broadcast } from "./broadcast.js";
import { calls } from "./calls.js";
import { codecs } from "./codecs.js";
import { env } from "./env.js";
import { latency } from "./latency.js";
import { lines } from "./lines.js";
import { protocols } from "./protocols.js";
import { resources } from "./resources.js";
import { scaling } from "./scaling.js";
import { startup } from "./startup.js";
import { values } from "./values.js";
import { webSockets } from "./web-sockets.js";

const sections = {
  startup,
  calls,
  latency,
  lines,
  broadcast,
  webSockets,
  values,
  codecs,
  protocols,
  resources,
  scaling,
  env,
};
const [only, rows = ""] = process.argv.slice(2);
if (only && !Object.hasOwn(sections, only)) {
  console.error(`There is no section "${only}". The sections are: ${Object.keys(sections).join(", ")}.`);
  process.exit(2);
}
if (!globalThis.gc) throw new Error("Measuring memory needs --expose-gc. Run this as `npm run bench`.");

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const [name, section] of Object.entries(sections)) if (!only || only === name) await section(new RegExp(rows));
