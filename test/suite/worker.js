// The main module in workerd: it serves `Service`, and runs a case against `env.SVC`, or a debug port, when asked over HTTP.
import { COMPRESSIBLE } from "./helpers.js";
import { runCase } from "./run.js";

export { Service } from "./service.js";

export default {
  async fetch(request, env) {
    const { pathname, search } = new URL(request.url);
    if (pathname === "/encoded")
      return new Response(COMPRESSIBLE, { headers: { "Content-Encoding": search.slice(1) } });
    if (pathname === "/length") {
      return Response.json({ length: request.headers.get("Content-Length"), text: await request.text() });
    }
    try {
      const { debugPort, ...asked } = await request.json();
      const port = debugPort && (await env.DEBUG.connect(debugPort.address));
      await runCase(port ? await port.getEntrypoint(debugPort.service, "Service") : env.SVC, asked);
      return new Response("passed");
    } catch (error) {
      return new Response(`${error}\n${error?.stack}`, { status: 500 });
    }
  },
};
