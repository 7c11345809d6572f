import { expect } from "vitest";
import { FrameParser, readRoot } from "../../../src/capnp/wire/frames.js";
import { AnyPointer, Connection, encode } from "../../../src/capnp.js";
import { Message } from "../../../src/generated/rpc.js";
import { NO_LIMITS } from "../../../src/options/wire-limits.js";
import { Inbox } from "../../../src/transport/inbox.js";
import { atEnd, drop, Held, NO_ENTRIES, Probe, probe, tick } from "./probe.js";

const member = (which, value) => ({ which, [which]: value });
const promised = (questionId, path) => ({
  questionId,
  transform: path.map((index) => member("getPointerField", index)),
});

export const hosted = (id) => member("senderHosted", id);
export const promise = (id) => member("senderPromise", id);
export const yours = (id) => member("receiverHosted", id);
export const yourAnswer = (id, ...path) => member("receiverAnswer", promised(id, path));

/** An export's id, or a question's id followed by a path. */
const target = (to) =>
  Array.isArray(to) ? member("promisedAnswer", promised(to[0], to.slice(1))) : member("importedCap", to);

/** A Held whose pointers name the first two entries of the table. */
function held(capTable) {
  const [cap, other] = capTable.map(() => new Probe({}));
  return { content: AnyPointer.from(Held, { cap, other }), capTable };
}

/** `params` is a struct, or the capabilities of a Held. */
export function call(questionId, to, name, params = [], more = {}) {
  const method = Probe.methods[name];
  const payload = Array.isArray(params) ? held(params) : { content: AnyPointer.from(method.params, params) };
  const { interfaceId, methodId } = method;
  return member("call", { questionId, target: target(to), interfaceId, methodId, params: payload, ...more });
}

export const returns = (answerId, fields) => member("return", { answerId, releaseParamCaps: false, ...fields });
export const results = (id, caps = [], more = {}) => returns(id, { ...member("results", held(caps)), ...more });
export const bootstrap = (questionId) => member("bootstrap", { questionId });
export const finish = (questionId, releaseResultCaps = true) => member("finish", { questionId, releaseResultCaps });
export const release = (id, referenceCount = 1) => member("release", { id, referenceCount });
export const resolve = (promiseId, cap) => member("resolve", { promiseId, ...member("cap", cap) });
export const disembargo = (to, which, id) => member("disembargo", { target: target(to), context: member(which, id) });
export const unimplemented = (message) => member("unimplemented", AnyPointer.from(Message, message));

function showAddress(address) {
  const value = address[address.which];
  if (value?.transform)
    return `${address.which}(${[value.questionId, ...value.transform.map((op) => op.getPointerField)]})`;
  return `${address.which}(${value ?? ""})`;
}

/** A message as one line. */
function show(message) {
  const body = message[message.which];
  const caps = (payload) => payload?.capTable.map(showAddress) ?? [];
  const words = {
    bootstrap: () => [body.questionId],
    call: () => [
      body.questionId,
      showAddress(body.target),
      Object.keys(Probe.methods)[body.methodId],
      ...caps(body.params),
    ],
    return: () => [
      body.answerId,
      body.which,
      ...caps(body.results),
      body.exception?.type,
      body.noFinishNeeded && "noFinish",
    ],
    finish: () => [body.questionId, body.releaseResultCaps && "releasing"],
    release: () => [body.id, `x${body.referenceCount}`],
    resolve: () => [body.promiseId, body.cap ? showAddress(body.cap) : body.exception.reason],
    disembargo: () => [showAddress(body.target), showAddress(body.context)],
    unimplemented: () => [body.as(Message).which],
    abort: () => [body.reason],
  }[message.which]();
  return [message.which, ...words].filter((word) => word !== undefined && word !== false).join(" ");
}

/** The far end of a Connection, played by the test. Unless the connection ends, its tables must end empty. */
export class ScriptedPeer {
  inbox = new Inbox();
  writes = [];
  /** The messages behind the lines that `say` last gave. */
  last = [];
  closes = 0;
  error = undefined;
  tidy = () => {};
  #heard = [];
  #parser = new FrameParser(NO_LIMITS);
  #paused = undefined;

  constructor(options = {}, wrap = (transport) => transport) {
    const transport = {
      send: (chunk) => {
        this.writes.push(chunk);
        this.#parser.push(chunk);
        for (let frame = this.#parser.next(); frame; frame = this.#parser.next())
          this.#heard.push(readRoot(frame, Message));
        return this.#paused?.promise;
      },
      receive: () => this.inbox.receive(),
      close: () => {
        this.closes++;
        this.inbox.end();
      },
    };
    this.connection = new Connection(wrap(transport), options);
    this.connection.closed.then((error) => {
      this.error = error;
    });
    atEnd(async () => {
      await this.tidy();
      await tick();
      const entries = this.connection.stats();
      this.connection.close();
      expect(entries).toEqual(NO_ENTRIES);
      expect(this.closes).toBe(1);
    });
  }

  /** Sends the messages in one chunk, and gives what has been heard since the last time. */
  async say(...messages) {
    return this.sayAll(messages);
  }

  async sayAll(messages) {
    if (messages.length > 0) this.inbox.push(Buffer.concat(messages.map((message) => encode(Message, message))));
    await tick();
    this.last = this.#heard.splice(0);
    return this.last.map(show);
  }

  /** The next write waits until `resumeReading`. */
  stopReading() {
    this.#paused = {};
    this.#paused.promise = new Promise((resolve) => Object.assign(this.#paused, { resolve }));
  }

  resumeReading() {
    this.#paused.resolve();
    this.#paused = undefined;
  }
}

/** A peer that holds our server as export 0. */
export async function serving(limits = {}, overrides = {}) {
  const { client, server } = probe(overrides);
  const peer = new ScriptedPeer({ bootstrap: client, limits });
  drop(client);
  expect(await peer.say(bootstrap(0), finish(0, false))).toEqual(["return 0 results senderHosted(0)"]);
  peer.tidy = () => peer.say(release(0));
  return { peer, server };
}

/** A peer whose object we hold as import 0. */
export async function calling(limits = {}, wrap = undefined) {
  const peer = new ScriptedPeer({ limits }, wrap);
  const root = peer.connection.bootstrap(Probe);
  const content = AnyPointer.from(Probe.codec, new Probe({}));
  const heard = await peer.say(returns(0, member("results", { content, capTable: [hosted(0)] })));
  expect(heard).toEqual(["bootstrap 0", "finish 0"]);
  peer.tidy = () => drop(root);
  return { peer, root };
}
