import { onTestFinished } from "vitest";
import { decode, encode } from "../../src/capnp/wire/frames.js";
import { FrameCutter } from "../../src/conformance/network/frame-cutter.js";
import { startRelay } from "../../src/conformance/network/relay.js";
import { dialAddress } from "../../src/conformance/network/tap.js";
import { ByteStream } from "../../src/generated/byte-stream.js";
import { CallParams, JsRpcTarget } from "../../src/generated/js-rpc.js";
import { type Call, Message } from "../../src/generated/rpc.js";

// Each peer is a right server behind a relay that spoils it in one way. None breaks the protocol.

interface Frame {
  bytes: Uint8Array;
  message: Message;
}
interface Ends {
  toServer(bytes: Uint8Array): void;
  toCaller(bytes: Uint8Array): void;
}
/** Made for each connection. A direction that it leaves out is passed on as it is. */
export type Fault = (ends: Ends) => { fromCaller?(frame: Frame): void; fromServer?(frame: Frame): void };

/** The address of the server at `address`, with a fault, for the length of the test. */
export async function withFault(address: string, fault: Fault): Promise<string> {
  const relay = await startRelay(() => {
    const server = dialAddress(address);
    const back = new TransformStream<Uint8Array, Uint8Array>();
    const [writer, reader] = [back.writable.getWriter(), back.readable.getReader()];
    const ends: Ends = {
      toServer: (bytes) => void server.send(bytes),
      toCaller: (bytes) => void writer.write(bytes).catch(() => {}),
    };
    const { fromCaller = ({ bytes }) => ends.toServer(bytes), fromServer = ({ bytes }) => ends.toCaller(bytes) } =
      fault(ends);
    const [sent, received] = [framesTo(fromCaller), framesTo(fromServer)];
    void (async () => {
      for (let chunk = await server.receive(); chunk; chunk = await server.receive()) received(chunk);
    })()
      .catch(() => {})
      .then(() => writer.close());
    return { send: sent, receive: async () => (await reader.read()).value, close: () => server.close() };
  });
  onTestFinished(relay.close);
  return relay.address;
}

function framesTo(take: (frame: Frame) => void): (chunk: Uint8Array) => void {
  const cutter = new FrameCutter();
  return (chunk) => {
    for (const bytes of cutter.push(chunk)) take({ bytes, message: decode(Message, bytes) });
  };
}

interface JsCall {
  call: Call;
  size: number;
  isGetter: boolean;
  externals: number;
}

export function jsCallOf({ message, bytes }: Frame): JsCall | undefined {
  const call = message.which === "call" ? message.call : undefined;
  if (call?.interfaceId !== JsRpcTarget.interfaceId) return undefined;
  const operation = call.params?.content?.as(CallParams).operation;
  const externals = operation?.which === "callWithArgs" ? (operation.callWithArgs?.externals.length ?? 0) : 0;
  return { call, size: bytes.length, isGetter: operation?.which === "getProperty", externals };
}

/** Whether the server could not make sense of `call` without a frame that is held. */
function dependsOn(call: Call, held: Frame[]): boolean {
  const answers = [call.target, ...(call.params?.capTable ?? [])].map((each) =>
    each?.which === "promisedAnswer" ? each.promisedAnswer : each?.which === "receiverAnswer" && each.receiverAnswer,
  );
  return held.some(
    ({ message }) =>
      (message.which === "finish" && message.finish?.questionId === call.questionId) ||
      (message.which === "call" && answers.some((answer) => answer && answer.questionId === message.call?.questionId)),
  );
}

const HOLD_MS = 10;

/** Holds a call for a moment, with all that follows it but the calls that `passes` lets by. */
const overtaking =
  (holds: (call: JsCall) => boolean, passes: (call: JsCall) => boolean, onlyOne = false): Fault =>
  ({ toServer }) => {
    const held: Frame[] = [];
    let timer: NodeJS.Timeout | undefined;
    const flush = () => {
      clearTimeout(timer);
      for (const { bytes } of held.splice(0)) toServer(bytes);
    };
    return {
      fromCaller(frame) {
        const js = jsCallOf(frame);
        if (held.length === 0) {
          if (!js || !holds(js)) return toServer(frame.bytes);
          // After a stall of this process, what has arrived meanwhile is read first.
          timer = setTimeout(setImmediate, HOLD_MS, flush);
        } else if (js && passes(js) && !dependsOn(js.call, held)) {
          toServer(frame.bytes);
          if (onlyOne) flush();
          return;
        }
        held.push(frame);
      },
    };
  };

const not =
  (test: (call: JsCall) => boolean) =>
  (call: JsCall): boolean =>
    !test(call);
const hasExternals = ({ externals }: JsCall) => externals > 0;
const isLarge = ({ size }: JsCall) => size > 64 << 10;
const isGetter = ({ isGetter }: JsCall) => isGetter;
const any = () => true;

/** Dispatches a call only once its externals have had time to resolve, and other calls meanwhile. */
export const awaitsExternals = overtaking(hasExternals, not(hasExternals));
export const smallOvertakesLarge = overtaking(isLarge, not(isLarge));
export const gettersFirst = overtaking(not(isGetter), isGetter);
export const swapsNeighbours = overtaking(any, any, true);

/** Lifts each of the server's embargoes at once, without the round trip that would flush the calls on their way. */
export const skipsEmbargoes: Fault = ({ toServer, toCaller }) => {
  let resolution = 0;
  return {
    fromCaller({ bytes, message }) {
      const cap = message.which === "resolve" && message.resolve?.which === "cap" ? message.resolve.cap : undefined;
      if (cap?.which === "receiverHosted") resolution = cap.receiverHosted;
      toServer(bytes);
    },
    fromServer({ bytes, message }) {
      const context = message.which === "disembargo" ? message.disembargo?.context : undefined;
      if (context?.which !== "senderLoopback") return toCaller(bytes);
      const lifted = { target: { importedCap: resolution }, context: { receiverLoopback: context.senderLoopback } };
      toServer(encode(Message, { disembargo: lifted }));
    },
  };
};

/** Gives a stream's second chunk before its first. */
export const swapsChunks: Fault = ({ toServer }) => {
  let first: Uint8Array | undefined;
  let writes = 0;
  return {
    fromCaller({ bytes, message }) {
      const isWrite = message.which === "call" && message.call?.interfaceId === ByteStream.interfaceId;
      if (isWrite && ++writes === 1) first = bytes;
      else toServer(bytes);
      if (isWrite && writes === 2 && first) toServer(first);
    },
  };
};

/** Stops passing anything on at the first call with an external. */
export const stallsOnExternals: Fault = ({ toServer }) => {
  let stalled = false;
  return {
    fromCaller(frame) {
      stalled ||= (jsCallOf(frame)?.externals ?? 0) > 0;
      if (!stalled) toServer(frame.bytes);
    },
  };
};

/** Takes a call on a promise only once the caller has shown, by a Finish, that it has seen a result. */
export const refusesToPipeline: Fault = ({ toServer }) => {
  let held: Uint8Array[] | undefined;
  let calls = 0;
  return {
    fromCaller(frame) {
      if (jsCallOf(frame) && ++calls === 2) held = [];
      const isFinish = frame.message.which === "finish" && (frame.message.finish?.questionId ?? 0) < 2 ** 31;
      if (held && !isFinish) return void held.push(frame.bytes);
      for (const bytes of [...(held ?? []), frame.bytes]) toServer(bytes);
      held = undefined;
    },
  };
};

/** Turns the reply to each call that `picks` chooses, by its place on the connection or its content, into an error. */
export const failsCalls =
  (picks: (call: JsCall, index: number) => boolean, error: string): Fault =>
  ({ toServer, toCaller }) => {
    const picked = new Set<number>();
    let calls = 0;
    return {
      fromCaller(frame) {
        const js = jsCallOf(frame);
        if (js && picks(js, calls++)) picked.add(js.call.questionId);
        toServer(frame.bytes);
      },
      fromServer({ bytes, message }) {
        if (message.which !== "return" || !message.return || !picked.delete(message.return.answerId))
          return toCaller(bytes);
        const { answerId, releaseParamCaps } = message.return;
        const exception = { reason: `remote.jsg.Error: ${error}` };
        toCaller(encode(Message, { return: { answerId, releaseParamCaps, exception } }));
      },
    };
  };

/** Not a fault: every frame is late, and comes in two pieces. */
export const slowButRight: Fault = (ends) => {
  const late =
    (send: (bytes: Uint8Array) => void) =>
    ({ bytes }: Frame) => {
      for (const piece of [bytes.subarray(0, 5), bytes.subarray(5)]) setTimeout(send, 3, piece);
    };
  return { fromCaller: late(ends.toServer), fromServer: late(ends.toCaller) };
};
