import { existsSync, readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

const modules = fileURLToPath(new URL("node_modules/", import.meta.url));

function installed(tool: string, paths: string[]): string {
  const found = paths.map((path) => join(modules, path)).find((path) => existsSync(path));
  if (found) return found;
  throw new Error(`${tool} is missing for ${process.platform}-${process.arch}. Run: npm ci --prefix test/system`);
}

/** The packages of a scope. npm installs only those that suit this platform. */
function inScope(scope: string, file: string): string[] {
  const folder = join(modules, scope);
  return existsSync(folder) ? readdirSync(folder).map((name) => join(scope, name, file)) : [];
}

export function nodeBinary(major: 20 | 22 | 24): string {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  return installed(`Node ${major}`, [`node${major}-${process.platform}-${process.arch}/bin/node`]);
}

export const bunBinary = () => installed("Bun", inScope("@oven", "bin/bun"));

export const denoBinary = () => installed("Deno", inScope("@deno", "deno"));

/** The executable and first argument that start wrangler, which needs Node 22. */
export const wranglerCommand = (): [string, string] => [
  nodeBinary(22),
  installed("wrangler", ["wrangler/bin/wrangler.js"]),
];

export function chromiumBinary(): string {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser"].flatMap((name) => folders.map((folder) => join(folder, name)));
  const found = process.env.CHROMIUM ?? candidates.find((path) => existsSync(path));
  if (found) return found;
  throw new Error("Chromium is missing. Install Debian's package chromium, or set CHROMIUM to the browser's path.");
}

/** Headless Chromium, as a Playwright `Browser`. */
export function launchChromium() {
  const { chromium } = createRequire(import.meta.url)(installed("playwright-core", ["playwright-core"]));
  return chromium.launch({ executablePath: chromiumBinary(), args: ["--disable-gpu", "--disable-quic"] });
}
