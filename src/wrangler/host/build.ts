import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import type { StartRequest } from "../messages.js";
import { disposeAtEnd, useTemporaryFolder } from "./ending.js";
import type { Bundle, Config, Tools } from "./tools.js";

/** Builds a Worker as `wrangler dev` does. That would go on to start two workerd processes for each Worker. */
export function buildWorker({ wrangler }: Tools, config: Config, request: StartRequest): Promise<Bundle> {
  useTemporaryFolder(dirname(config.configPath));
  return new Promise((resolve, reject) => {
    const controller = (members: object = {}) =>
      new Proxy(members, { get: (_, name) => Reflect.get(members, name) ?? (() => {}) });
    const devEnv = new wrangler.unstable_DevEnv({
      runtimeFactories: [() => controller({ onBundleComplete: (event: { bundle: Bundle }) => resolve(event.bundle) })],
      proxyFactory: () => controller(),
    });
    disposeAtEnd(() => devEnv.teardown());
    for (const failure of ["error", "buildFailed"]) devEnv.on(failure, (event) => reject(event.cause ?? event));
    const input = {
      // Assets are no part of the build, and a framework makes their folder only for a deployment.
      config: { ...config, assets: undefined, containers: undefined },
      env: request.environment,
      envFiles: request.envFiles,
      dev: {
        watch: false,
        inspector: false,
        persist: false,
        generateTypes: false,
        logLevel: "none",
        server: { port: 0 },
      },
    };
    devEnv.config.set(input, true).catch(reject);
  });
}

/** One of our own modules for workerd, as one text. The project need not be able to import this package. */
export async function buildOurs({ esbuild }: Tools, name: "additions" | "companion"): Promise<string> {
  const { outputFiles } = await esbuild.build({
    entryPoints: [fileURLToPath(new URL(`../../workers/started/${name}.js`, import.meta.url))],
    bundle: true,
    write: false,
    format: "esm",
    external: ["cloudflare:workers"],
    logLevel: "silent",
  });
  return outputFiles[0].text;
}
