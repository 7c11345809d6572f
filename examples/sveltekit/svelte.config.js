import adapter from "@sveltejs/adapter-cloudflare";
import { startWorker } from "capnp-jsrpc/wrangler";

// Vite loads this file again when it restarts, so the Worker is kept in a global.
const platform = () => (globalThis.worker ??= startWorker({ main: "src/objects.js" }));

export default { kit: { adapter: { ...adapter(), emulate: () => ({ platform }) } } };
