import {
  type Attributes,
  context,
  propagation,
  type Span,
  SpanKind,
  SpanStatusCode,
  type TextMapGetter,
  type TextMapPropagator,
  type TextMapSetter,
  type TracerProvider,
  trace,
} from "@opentelemetry/api";
import type { InterceptedCall, Interceptor, Interceptors } from "../options/interceptors.js";
import { checkOptionNames } from "../options/options.js";

interface TracingOptions {
  /** What is being called, such as `"Shop"`. It stands before each method's name. Default: none. */
  readonly service?: string;
  /** Default: the global one. */
  readonly tracerProvider?: TracerProvider;
  /** Default: the global one, which an SDK sets to W3C's trace context and baggage. */
  readonly propagator?: TextMapPropagator;
}

const SYSTEM = "capnp_jsrpc";
const SETTER: TextMapSetter<Headers> = { set: (headers, name, value) => headers.set(name, value) };
const GETTER: TextMapGetter<Headers> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => [...headers.keys()],
};

/**
 * OpenTelemetry spans for each call that an end makes or serves, joined into one trace by the call's metadata.
 * Pass its `interceptors` as the option of that name.
 */
export function tracing(options: TracingOptions = {}): { readonly interceptors: Required<Interceptors> } {
  checkOptionNames(options, ["service", "tracerProvider", "propagator"]);
  const { service, tracerProvider = trace, propagator = propagation } = options;
  const tracer = tracerProvider.getTracer("capnp-jsrpc");

  const start = ({ path }: InterceptedCall, kind: SpanKind, parent = context.active()): Span => {
    const method = path.join(".") || "(function)";
    const name = service ? `${service}/${method}` : method;
    // The conventions have renamed the first of these, and tools know one name or the other.
    const attributes: Attributes = { "rpc.system": SYSTEM, "rpc.system.name": SYSTEM, "rpc.method": method };
    if (service) attributes["rpc.service"] = service;
    return tracer.startSpan(name, { kind, attributes }, parent);
  };
  const outgoing: Interceptor = (call, next) => {
    const span = start(call, SpanKind.CLIENT);
    const inside = trace.setSpan(context.active(), span);
    propagator.inject(inside, call.metadata, SETTER);
    return until(span, call, context.with(inside, next));
  };
  const incoming: Interceptor = (call, next) => {
    const parent = propagator.extract(context.active(), call.metadata, GETTER);
    const span = start(call, SpanKind.SERVER, parent);
    return until(span, call, context.with(trace.setSpan(parent, span), next));
  };
  return { interceptors: { outgoing: [outgoing], incoming: [incoming] } };
}

/** Ends `span` with the outcome, or when the call is canceled, since its method may never finish. */
function until(span: Span, call: InterceptedCall, outcome: Promise<unknown>): Promise<unknown> {
  if (!span.isRecording()) return outcome;
  const { signal } = call;
  const end = (): void => {
    signal.removeEventListener("abort", canceled);
    if (span.isRecording()) span.end();
  };
  const fail = (thrown: unknown): void => {
    if (!span.isRecording()) return;
    const { name, message } = Object(thrown) as Partial<Error>;
    span.setAttribute("error.type", typeof name === "string" ? name : "_OTHER");
    span.setStatus({ code: SpanStatusCode.ERROR, message: typeof message === "string" ? message : undefined });
    if (typeof message === "string") span.recordException({ name, message, stack: (thrown as Error).stack });
    end();
  };
  const canceled = (): void => fail(signal.reason);
  signal.addEventListener("abort", canceled);
  outcome.then(end, fail);
  return outcome;
}
