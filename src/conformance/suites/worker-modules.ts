import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const MAIN = `
import * as runtime from "cloudflare:workers";
import { defineFixture } from "./fixture.js";
import { interpret } from "./interpreter.js";

const { Fixture, newRecorder } = defineFixture(runtime);
export { Fixture };

export default {
  async fetch(request, env) {
    const { program, callee, timeoutMs } = await request.json();
    let timer;
    const deadline = new Promise((resolve) => {
      timer = setTimeout(resolve, timeoutMs, \`the Worker gave up after \${timeoutMs / 1000} s.\`);
    });
    const binding = (party) => env[\`\${callee}_\${party}\`];
    const observation = await interpret(program, { runtime, newRecorder, binding, deadline });
    clearTimeout(timer);
    return Response.json(observation);
  },
};
`;

/** A Worker that exports the fixture as `Fixture`, and runs each program that is posted to it. */
export function workerModules(): Record<string, string> {
  const portable = ["fixture", "interpreter", "kinds", "program", "support"].map((name) => [
    `${name}.js`,
    readPortable(name),
  ]);
  return { "main.js": MAIN, ...Object.fromEntries(portable) };
}

function readPortable(name: string): string {
  const read = (extension: string) =>
    readFileSync(new URL(`../portable/${name}.${extension}`, import.meta.url), "utf8");
  if (!import.meta.url.endsWith(".ts")) return read("js");
  // Only a checkout runs from TypeScript, and there esbuild is installed.
  return createRequire(import.meta.url)("esbuild").transformSync(read("ts"), { loader: "ts", target: "es2022" }).code;
}
