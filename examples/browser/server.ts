import { fileURLToPath } from "node:url";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { buildSync } from "esbuild";

const { outputFiles } = buildSync({
  entryPoints: [fileURLToPath(new URL("client.ts", import.meta.url))],
  bundle: true,
  format: "esm",
  target: "es2022",
  write: false,
});

const PAGE = `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><title>Clock</title>
<button>Stop</button><pre></pre><script type="module" src="/client.js"></script>`;

export class Clock extends WorkerEntrypoint {
  /** Calls the page back until the page aborts. */
  async tick(onTick: (count: number) => void, signal: AbortSignal) {
    for (let count = 1; !signal.aborted; count++) {
      await onTick(count);
      await new Promise((resolve) => setTimeout(resolve, 250));
    }
    return `stopped: ${signal.reason}`;
  }

  greeting() {
    return new Blob(["Hello ", "from a stream"]).stream();
  }

  override fetch(request: Request) {
    const [body, type] = request.url.endsWith("/client.js")
      ? [outputFiles[0].text, "text/javascript"]
      : [PAGE, "text/html"];
    return new Response(body, { headers: { "content-type": type } });
  }
}

const server = await serve(Clock, { webSocket: { path: "/rpc" } });
console.log(`Open http://${server.address}/`);
