import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { folder } from "../support.js";

/** Announces a workerd of `startWorkerd`, as a dev server would. */
export function register(registryPath, name, debugPortAddress) {
  const entry = { debugPortAddress, defaultEntrypointService: "main", userWorkerService: "main" };
  mkdirSync(registryPath, { recursive: true });
  writeFileSync(join(registryPath, name), JSON.stringify(entry));
}

/** Moves the default registries into a folder of this test, and gives wrangler's and the Vite plugin's. */
export function defaultRegistries() {
  const home = folder();
  const variables = { HOME: home, XDG_CONFIG_HOME: home, WRANGLER_REGISTRY_PATH: "", CLOUDFLARE_DEV_REGISTRY_PATH: "" };
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  return [join(home, ".wrangler/registry"), join(home, "cloudflare/dev-registry/v5")];
}
