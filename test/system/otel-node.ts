// One of the three processes of otel.test.ts. It prints its address, and then each span as it ends.
import { trace } from "@opentelemetry/api";
import { NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { tracing } from "capnp-jsrpc/otel";

const [role, next] = process.argv.slice(2);
const exporter = {
  export(spans, done) {
    for (const span of spans) {
      const { name, kind, attributes, status, parentSpanContext } = span;
      console.log(
        JSON.stringify({
          role,
          name,
          kind,
          attributes,
          status,
          ...span.spanContext(),
          parent: parentSpanContext?.spanId,
        }),
      );
    }
    done({ code: 0 });
  },
  async shutdown() {},
};
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

class Api extends WorkerEntrypoint {
  async order() {
    await new Promise((resolve) => setTimeout(resolve, 1));
    return this.env.NEXT.charge().catch(() => "declined");
  }
  charge() {
    throw new RangeError("no funds");
  }
  never() {
    return new Promise(() => {});
  }
}

const NEXT = next && connect(next, { interceptors: tracing().interceptors });
if (role === "client") {
  await trace.getTracer("test").startActiveSpan("checkout", async (span) => {
    await NEXT.order();
    await withCallOptions(NEXT, { timeoutMs: 20 })
      .never()
      .catch(() => {});
    span.end();
  });
} else {
  const { interceptors } = tracing({ service: role });
  console.log(`at ${(await serve(Api, { env: { NEXT }, interceptors })).address}`);
}
