// Programmatic Miniflare, with and without a registry. It prints what each way gave.
import { WorkerEntrypoint } from "capnp-jsrpc";
import { connect, connectDev, serve, serveDev } from "capnp-jsrpc/node";
import { buildSync } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";

class Pricing extends WorkerEntrypoint {
  price() {
    return 3;
  }
}

const contents = `
import { WorkerEntrypoint } from "cloudflare:workers";
export { EnvGateway } from "capnp-jsrpc/gateway";
export default class extends WorkerEntrypoint { price() { return this.env.PRICING.price(); } }`;
const bundling = { bundle: true, external: ["cloudflare:workers"], format: "esm", write: false };
const script = buildSync({ stdin: { contents, resolveDir: "." }, ...bundling }).outputFiles[0].text;
const options = {
  name: "shop",
  modules: true,
  script,
  compatibilityDate: "2026-04-21",
  cf: false,
  kvNamespaces: ["KV"],
};

async function withRegistry() {
  const registryPath = "registry";
  const pricing = await serveDev("pricing", Pricing, { registryPath });
  const more = { serviceBindings: { PRICING: "pricing" }, unsafeDevRegistryPath: registryPath };
  const miniflare = new Miniflare(convertV4MiniflareOptions({ ...options, ...more }));
  const worker = connectDev("shop", { registryPath });
  try {
    await miniflare.ready;
    await (await worker.env()).KV.put("key", "shared");
    return [await (await miniflare.getKVNamespace("KV")).get("key"), await worker.entrypoint().price()];
  } finally {
    worker[Symbol.dispose]();
    await Promise.all([miniflare.dispose(), pricing.close()]);
  }
}

async function withoutRegistry() {
  const capnpConnectHost = "miniflare-unsafe-internal-capnp-connect";
  const pricing = await serve(Pricing, { capnpConnectHost });
  const serviceBindings = { PRICING: { external: { address: pricing.address, http: {} } } };
  const unsafeDirectSockets = [{ host: "127.0.0.1" }];
  const miniflare = new Miniflare(convertV4MiniflareOptions({ ...options, serviceBindings, unsafeDirectSockets }));
  const api = connect((await miniflare.unsafeGetDirectURL()).host, { capnpConnectHost });
  try {
    return await api.price();
  } finally {
    api[Symbol.dispose]();
    await Promise.all([miniflare.dispose(), pricing.close()]);
  }
}

console.log(JSON.stringify([await withRegistry(), await withoutRegistry()]));
