import type { Method } from "../capnp/capability/method.js";
import { FrameParser, readRoot } from "../capnp/wire/frames.js";
import { INTERFACES } from "../generated/interfaces.js";
import * as rpc from "../generated/rpc.js";
import { DEFAULT_WIRE_LIMITS } from "../options/wire-limits.js";
import { listed, readContent } from "./frame-fields.js";
import { messageOf, printable, truncate } from "./text.js";

/** `>` is from the end that opened the connection, `<` towards it. */
export type Direction = ">" | "<";

export interface PrintedFrame {
  readonly direction: Direction;
  /** The member of `Message`, such as `call`; or `unreadable`. */
  readonly kind: string;
  /** One line, without the direction. It holds no control character. */
  readonly text: string;
  readonly byteLength: number;
  /** The question that a bootstrap, call, return or finish is about. */
  readonly questionId?: number;
  /** `Interface.method`, of a call or of the call that a return answers. */
  readonly method?: string;
  /** The property path of a JavaScript call, or of the one that a return answers. As the peer wrote it. */
  readonly path?: string;
  /** The decoded arguments, result or reason. A stub in it is `{ external: "stub" }`; streams are empty. */
  readonly value?: unknown;
}

type Description = Omit<PrintedFrame, "direction" | "kind" | "byteLength">;
type Known = { name: string; method?: Method };
type Question = Known & { path?: string };

const METHODS = new Map<string, Known>();
for (const [name, { interfaceId, methods }, names] of INTERFACES) {
  for (const [methodId, methodName] of Object.entries(names)) {
    const method = (methods as Record<string, Method | undefined>)[methodName];
    METHODS.set(`${interfaceId}/${methodId}`, { name: `${name}.${methodName}`, method });
  }
}

/** Past this, the oldest is forgotten, and its Return is printed without a name. */
const MAX_QUESTIONS = 1 << 18;
const MAX_LINE_LENGTH = 2000;

class Side {
  /** Undefined once the framing is lost. */
  parser: FrameParser | undefined = new FrameParser(DEFAULT_WIRE_LIMITS);
  readonly questions = new Map<number, Question>();
}

/** Describes the frames of one connection. It takes the bytes after the HTTP head, and never throws. */
export class FramePrinter {
  readonly #sides = { ">": new Side(), "<": new Side() };

  /** The frames that `chunk` completes. The chunk must not be changed afterwards. */
  push(direction: Direction, chunk: Uint8Array): PrintedFrame[] {
    const side = this.#sides[direction];
    const printed: PrintedFrame[] = [];
    try {
      side.parser?.push(chunk);
      for (let frame = side.parser?.next(); frame; frame = side.parser?.next()) {
        try {
          const message = readRoot(frame, rpc.Message);
          const { text, ...rest } = this.#describe(message, side, this.#sides[direction === ">" ? "<" : ">"]);
          const kind = typeof message.which === "number" ? "unknown" : message.which;
          printed.push({ direction, kind, text: line(`${kind} ${text}`), byteLength: frame.byteLength, ...rest });
        } catch (thrown) {
          printed.push(unreadable(direction, messageOf(thrown), frame.byteLength));
        }
      }
    } catch (thrown) {
      side.parser = undefined;
      printed.push(unreadable(direction, `${messageOf(thrown)} Later bytes in this direction are not shown.`));
    }
    return printed;
  }

  /** For when a direction closes: says so if it stopped inside a frame. */
  end(direction: Direction): PrintedFrame[] {
    const side = this.#sides[direction];
    try {
      side.parser?.end();
      return [];
    } catch (thrown) {
      return [unreadable(direction, messageOf(thrown))];
    } finally {
      side.parser = undefined;
    }
  }

  #describe(message: rpc.Message, sender: Side, receiver: Side): Description {
    if (message.which === "call" && message.call) return describeCall(message.call, sender);
    if (message.which === "return" && message.return) return describeReturn(message.return, receiver);
    if (message.which === "bootstrap" && message.bootstrap) {
      const { questionId } = message.bootstrap;
      remember(sender, questionId, { name: "bootstrap" });
      return { questionId, text: `q${questionId}` };
    }
    if (message.which === "finish" && message.finish) {
      const { questionId, releaseResultCaps } = message.finish;
      return { questionId, text: words(`q${questionId}`, !releaseResultCaps && "releaseResultCaps=false") };
    }
    if (message.which === "release" && message.release) {
      return { text: `import(${message.release.id}) x${message.release.referenceCount}` };
    }
    if (message.which === "resolve" && message.resolve) {
      const { resolve } = message;
      const to = resolve.which === "cap" ? showCap(resolve.cap) : `member ${resolve.which}`;
      const text = resolve.which === "exception" ? `exception ${showException(resolve.exception)}` : to;
      return { text: `promise(${resolve.promiseId}) ${text}` };
    }
    if (message.which === "disembargo" && message.disembargo) {
      const { target, context } = message.disembargo;
      return { text: `${showTarget(target)} ${showMember(context)}` };
    }
    if (message.which === "abort") return { text: showException(message.abort) };
    return { text: typeof message.which === "number" ? `member ${message.which}` : "" };
  }
}

function describeCall(call: rpc.Call, sender: Side): Description {
  const { questionId, interfaceId, methodId, params, sendResultsTo } = call;
  const known = METHODS.get(`${interfaceId}/${methodId}`) ?? { name: `0x${interfaceId.toString(16)}.${methodId}` };
  const { fields, path, value } = known.method ? readContent(params, known.method.params) : NO_CONTENT;
  if (!call.onlyPromisePipeline) remember(sender, questionId, { ...known, path });
  const text = words(
    `q${questionId} ${showTarget(call.target)} ${known.name}`,
    ...fields,
    showCaps(params),
    sendResultsTo.which !== "caller" && `sendResultsTo=${sendResultsTo.which}`,
    call.noPromisePipelining && "noPromisePipelining",
    call.onlyPromisePipeline && "onlyPromisePipeline",
  );
  return { questionId, method: known.name, path, value, text };
}

function describeReturn(answer: rpc.Return, caller: Side): Description {
  const questionId = answer.answerId;
  const { name = "unknown question", method, path } = caller.questions.get(questionId) ?? {};
  caller.questions.delete(questionId);
  const results = answer.which === "results" ? answer.results : undefined;
  const { fields, value } = method ? readContent(results, method.results) : NO_CONTENT;
  const text = words(
    `q${questionId} (${name})`,
    answer.which === "exception" && `exception ${showException(answer.exception)}`,
    answer.which !== "exception" && answer.which !== "results" && showMember(answer),
    ...fields,
    showCaps(results),
    !answer.releaseParamCaps && "releaseParamCaps=false",
    answer.noFinishNeeded && "noFinishNeeded",
  );
  return { questionId, method: name, path, value, text };
}

const NO_CONTENT: ReturnType<typeof readContent> = { fields: [] };

function remember({ questions }: Side, questionId: number, question: Question): void {
  if (questions.size >= MAX_QUESTIONS) questions.delete(questions.keys().next().value as number);
  questions.set(questionId, question);
}

function showTarget(target: rpc.MessageTarget | undefined): string {
  if (target?.which === "importedCap") return `import(${target.importedCap})`;
  return target?.which === "promisedAnswer" ? showAnswer(target.promisedAnswer) : "(no target)";
}

function showAnswer(answer: rpc.PromisedAnswer | undefined): string {
  const steps = answer?.transform.map((step) =>
    step.which === "getPointerField" ? `.ptr${step.getPointerField}` : "",
  );
  return `answer(q${answer?.questionId ?? 0})${steps?.join("") ?? ""}`;
}

function showCap(cap: rpc.CapDescriptor | undefined): string {
  if (cap?.which === "receiverAnswer") return `receiverAnswer:${showAnswer(cap.receiverAnswer)}`;
  return cap ? showMember(cap) : "none";
}

function showCaps(payload: rpc.Payload | undefined): string | false {
  return payload !== undefined && payload.capTable.length > 0 && `caps=${listed(payload.capTable, showCap)}`;
}

/** A union's member, with its value where that is an id. */
function showMember(union: { which: string | number }): string {
  const value = (union as Record<string, unknown>)[union.which];
  return typeof value === "number" ? `${union.which}(${value})` : String(union.which);
}

function showException(exception: rpc.Exception | undefined): string {
  return `${exception?.type ?? "failed"} ${JSON.stringify(truncate(exception?.reason ?? "", 400))}`;
}

function words(...parts: (string | false)[]): string {
  return parts.filter(Boolean).join(" ");
}

function line(text: string): string {
  return printable(truncate(text.trimEnd(), MAX_LINE_LENGTH));
}

function unreadable(direction: Direction, cause: string, byteLength = 0): PrintedFrame {
  return { direction, kind: "unreadable", text: line(`unreadable: ${cause}`), byteLength };
}
