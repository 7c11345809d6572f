// The columns of the table: what happens around a call. This runs at both ends, in Node and in workerd.
import { OutputGate, promiseArguments } from "capnp-jsrpc";
import { tracing } from "capnp-jsrpc/otel";
import { pause } from "./cargo.js";

const both = (interceptor) => ({ interceptors: { outgoing: [interceptor], incoming: [interceptor] } });
const outgoing = (...interceptors) => ({ interceptors: { outgoing: interceptors } });
const incoming = (...interceptors) => ({ interceptors: { incoming: interceptors } });

/** Throws for the `nth` call that it sees: before that has run, or after. */
function failing(nth, when) {
  let count = 0;
  return async (_, next) => {
    if (++count !== nth) return next();
    if (when === "after") await next();
    throw new Error("An interceptor failed.");
  };
}

const promising = () => ({ features: [promiseArguments] });

const retry = (_, next) => next().catch(next);

function waiting() {
  let count = 0;
  return both((_, next) =>
    pause([6, 0, 3][count++ % 3])
      .then(next)
      .finally(pause),
  );
}

function gated() {
  const gate = new OutputGate();
  const write = (_, next) => gate.hold(pause(), "a write") && next();
  return { interceptors: { ...gate.interceptors, incoming: [write, ...gate.interceptors.incoming] } };
}

/** Each span must end once, as a disposer must run once. */
function traced(witness) {
  const startSpan = () => {
    const ended = witness.begin("a span");
    let isOpen = true;
    const nothing = () => {};
    const end = () => {
      isOpen = false;
      ended();
    };
    return new Proxy({ end, isRecording: () => isOpen }, { get: (span, name) => span[name] ?? nothing });
  };
  return tracing({ tracerProvider: { getTracer: () => ({ startSpan }) } });
}

const wrapped = () => ({
  interceptors: {
    outgoing: [
      async (call, next) => {
        call.args &&= [{ wrapped: call.args }];
        const result = await next();
        const { wrapped } = result;
        if (typeof wrapped === "object" && wrapped) wrapped[Symbol.dispose] ??= result[Symbol.dispose];
        else if (typeof wrapped !== "function") result[Symbol.dispose]();
        return wrapped;
      },
    ],
    incoming: [
      async (call, next) => {
        call.args &&= call.args[0].wrapped;
        const wrapped = await next();
        const isPlain = wrapped?.constructor === Object;
        return { wrapped, [Symbol.dispose]: isPlain ? wrapped[Symbol.dispose] : undefined };
      },
    ],
  },
});

/**
 * `caller` and `callee` give each end's options. `happen` runs in the caller, as the call starts or halfway through.
 * `isHarmless` says that the call must succeed, and `endsCallee` that the callee's code stops where it stands.
 */
export const around = {
  nothing: { isHarmless: true },
  "interceptors that wait": { rooms: ["controls"], isHarmless: true, caller: waiting, callee: waiting },
  "interceptors that replace arguments and results": { isHarmless: true, caller: wrapped, callee: wrapped },
  "the gate": { isHarmless: true, caller: gated, callee: gated },
  tracing: { rooms: ["otel"], isHarmless: true, caller: traced, callee: traced },
  "a graceful close": { isHarmless: true, only: "halfway", waitsForCallee: true, happen: ({ close }) => close },
  "a slow line": { rooms: ["pacing"], isHarmless: true, line: { rate: 100_000, delayMs: 10 } },
  "a renewing stub": { rooms: ["renewing"], isHarmless: true, renews: true },
  "a renewing stub that has lost its connection": { isHarmless: true, renews: true, isLost: true },
  "a renewing stub and a break": { renews: true, happen: ({ cut }) => cut },
  "a relay": { isHarmless: true, isRelayed: true, caller: promising, callee: promising },
  "a wait for a promise": { rooms: ["promises"], isHarmless: true, isRelayed: true, caller: promising },
  "a relay and a break": { isRelayed: true, caller: promising, callee: promising, happen: ({ cut }) => cut },
  "a relay and a signal": { isRelayed: true, caller: promising, callee: promising, happen: ({ abort }) => abort },
  "a deadline": { happen: ({ deadline }) => deadline },
  "a signal": { happen: ({ abort }) => abort },
  "a break": { happen: ({ cut }) => cut },
  "the caller's disposal of its binding": { happen: ({ dispose }) => dispose },
  "a reset of the object": { endsCallee: true, happen: ({ reset }) => reset },
  "the end of the request": { endsCallee: true, happen: ({ endRequest }) => endRequest },
};

for (const nth of [1, 3]) {
  for (const when of ["before", "after"]) {
    const fails = () => failing(nth, when);
    const what = `throws ${when} call ${nth}`;
    const neither = () => both(fails());
    const retryingOut = () => outgoing(retry);
    Object.assign(around, {
      [`the caller's interceptor ${what}`]: { caller: neither },
      [`the callee's interceptor ${what}`]: { callee: neither },
      [`the callee's interceptor ${what}, and the caller retries`]: {
        caller: retryingOut,
        callee: () => incoming(fails()),
      },
      [`the caller's interceptor ${what}, and the callee retries`]: {
        callee: retryingOut,
        caller: () => incoming(fails()),
      },
      [`an outgoing interceptor ${what}, and another retries`]: {
        caller: () => outgoing(retry, fails()),
        callee: () => outgoing(retry, fails()),
      },
      [`an incoming interceptor ${what}, and another retries`]: {
        caller: () => incoming(retry, fails()),
        callee: () => incoming(retry, fails()),
      },
    });
  }
}
