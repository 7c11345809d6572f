import { createNoopMeter, type Histogram, type MeterProvider, metrics } from "@opentelemetry/api";

/** In seconds, as the conventions advise. An SDK's own bounds are for milliseconds. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

/** Gives a function for the histogram of one side's calls, which is undefined while no SDK takes metrics. */
export function durations(side: "client" | "server", given: MeterProvider | undefined): () => Histogram | undefined {
  let provider: MeterProvider | undefined;
  let histogram: Histogram | undefined;
  return () => {
    // Unlike a tracer, a meter that was taken before the SDK started would stay idle for good.
    const current = given ?? metrics.getMeterProvider();
    if (current === provider) return histogram;
    provider = current;
    const meter = provider.getMeter("capnp-jsrpc");
    const description = `Measures the duration of an ${side === "client" ? "outgoing" : "incoming"} Remote Procedure Call (RPC).`;
    const options = { description, unit: "s", advice: { explicitBucketBoundaries: BUCKETS } };
    histogram = meter === createNoopMeter() ? undefined : meter.createHistogram(`rpc.${side}.call.duration`, options);
    return histogram;
  };
}
