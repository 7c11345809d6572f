import {
  type Attributes,
  type AttributeValue,
  type Context,
  context,
  type MeterProvider,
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
import { type CallFacts, FACTS } from "../features/current-call/call-details.js";
import type { InterceptedCall, Interceptor, Interceptors } from "../options/interceptors.js";
import { checkOptionNames } from "../options/options.js";
import { now } from "../platform/timers.js";
import { serverAttributes } from "./address.js";
import { durations } from "./durations.js";
import { calledMember, errorType, type Member, OTHER, Quota, servedMember } from "./names.js";

interface TracingOptions {
  /** What is being called, such as `"Shop"`. It stands before each method's name. Default: the class, where it is served. */
  readonly service?: string;
  /** Names to take for methods wherever a path ends in one, such as those of a Proxy or behind a gateway. */
  readonly methods?: readonly string[];
  /** Default: the global one. */
  readonly tracerProvider?: TracerProvider;
  /** Default: the global one. */
  readonly meterProvider?: MeterProvider;
  /** Default: the global one, which an SDK sets to W3C's trace context and baggage. */
  readonly propagator?: TextMapPropagator;
}

/** How a call ended. Anything can be thrown, even undefined. */
type Failure = { readonly thrown: unknown } | undefined;

const SYSTEM = "capnp_jsrpc";
const MAX_CALLED_METHODS = 1000;
const MAX_ERROR_NAMES = 32;
const MAX_ORIGINAL_LENGTH = 128;
const SETTER: TextMapSetter<Headers> = { set: (headers, name, value) => headers.set(name, value) };
const GETTER: TextMapGetter<Headers> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => [...headers.keys()],
};

/**
 * OpenTelemetry spans and durations for each call that an end makes or serves, joined into one trace by the call's
 * metadata. Pass its `interceptors` as the option of that name.
 */
export function tracing(options: TracingOptions = {}): { readonly interceptors: Required<Interceptors> } {
  checkOptionNames(options, ["service", "methods", "tracerProvider", "meterProvider", "propagator"]);
  const { service, methods = [], tracerProvider = trace, meterProvider, propagator = propagation } = options;
  if (!Array.isArray(methods)) throw new TypeError("methods must be an array of names.");
  const tracer = tracerProvider.getTracer("capnp-jsrpc");
  const listed = new Set<string | undefined>(methods);
  const calledMethods = new Quota(MAX_CALLED_METHODS);
  const errorNames = new Quota(MAX_ERROR_NAMES);
  // The conventions have deprecated these two, but older tools know no others.
  const deprecated = { "rpc.system": SYSTEM, ...(service && { "rpc.service": service }) };

  const interceptor = (side: "client" | "server"): Interceptor => {
    const isClient = side === "client";
    const currentHistogram = durations(side, meterProvider);
    /** The span of each call, for the steps of a loop over its result. */
    const origins = new WeakMap<object, Context>();

    /** What a span and a duration share. More is known once the call is over. */
    const describe = (call: InterceptedCall, isOver: boolean, failure?: Failure): Attributes => {
      const facts: CallFacts = Reflect.get(call, FACTS) ?? {};
      let member = isClient ? calledMember(call, facts, failure?.thrown) : servedMember(call, facts);
      // Only now, so that the names which the callee lacks use none of it up.
      if (isClient && isOver && member && !calledMethods.admits(member.name)) member = undefined;
      const last = call.path.at(-1) as string;
      if (listed.has(last) && member?.name !== last) member = { name: last };
      return {
        "rpc.system.name": SYSTEM,
        "rpc.method": member ? qualified(member, service) : OTHER,
        ...serverAttributes(facts),
        ...(failure && { "error.type": errorType(failure.thrown, errorNames) }),
      };
    };

    return (call, next) => {
      const { operation = call }: CallFacts = Reflect.get(call, FACTS) ?? {};
      const around = origins.get(operation) ?? context.active();
      const parent: Context = isClient ? around : propagator.extract(around, call.metadata, GETTER);
      const first = describe(call, false);
      const kind = isClient ? SpanKind.CLIENT : SpanKind.SERVER;
      const span = tracer.startSpan(spanName(first), { kind, attributes: { ...first, ...deprecated } }, parent);
      const started = now();
      const inside = trace.setSpan(parent, span);
      if (!origins.has(operation)) origins.set(operation, inside);
      if (isClient) propagator.inject(inside, call.metadata, SETTER);
      const outcome = context.with(inside, next);
      const histogram = currentHistogram();
      if (!histogram && !span.isRecording()) return outcome;
      whenOver(call, outcome, (failure) => {
        const attributes = describe(call, true, failure);
        histogram?.record((now() - started) / 1000, attributes, inside);
        if (!span.isRecording()) return;
        if (spanName(attributes) !== spanName(first)) span.updateName?.(spanName(attributes));
        endSpan(span, call, attributes, failure);
      });
      return outcome;
    };
  };
  return { interceptors: { outgoing: [interceptor("client")], incoming: [interceptor("server")] } };
}

function qualified({ name, owner }: Member, service: string | undefined): string {
  return service || owner ? `${service || owner}/${name}` : name;
}

function spanName({ "rpc.method": method }: Attributes): string {
  return method === OTHER ? SYSTEM : String(method);
}

/** Tells `listener` once: of the outcome, or when the call is canceled, since its method may never finish. */
function whenOver({ signal }: InterceptedCall, outcome: Promise<unknown>, listener: (failure: Failure) => void): void {
  let isOver = false;
  const end = (failure?: Failure): void => {
    if (isOver) return;
    isOver = true;
    signal.removeEventListener("abort", canceled);
    listener(failure);
  };
  const canceled = (): void => end({ thrown: signal.reason });
  signal.addEventListener("abort", canceled);
  outcome.then(
    () => end(),
    (thrown) => end({ thrown }),
  );
}

function endSpan(span: Span, { path }: InterceptedCall, attributes: Attributes, failure: Failure): void {
  for (const [name, value] of Object.entries(attributes)) span.setAttribute(name, value as AttributeValue);
  if (attributes["rpc.method"] === OTHER && path.length > 0) {
    span.setAttribute("rpc.method_original", path[path.length - 1].slice(0, MAX_ORIGINAL_LENGTH));
  }
  if (failure) {
    const { message, stack } = Object(failure.thrown) as Partial<Error>;
    span.setStatus({ code: SpanStatusCode.ERROR, message: typeof message === "string" ? message : undefined });
    if (typeof message === "string") span.recordException({ name: String(attributes["error.type"]), message, stack });
  }
  span.end();
}
