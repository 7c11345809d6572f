import assert from "node:assert/strict";
import * as helpers from "../helpers.js";

const { failure, fixedStream, KiB, MiB, source, streamOf, textOf, until, verify, when, writeAll } = helpers;

const workerdCalls = ({ caller }) => caller.runtime === "workerd";
const workerdServes = ({ callee }) => callee.runtime === "workerd";

/** Waits until a source has stopped producing, and returns how much it made. */
async function plateau(produced) {
  let last;
  await until(async () => {
    const before = await produced();
    await helpers.pause(30);
    last = await produced();
    return last === before;
  }, "the source stops");
  return last;
}

const failureOfObjects = (svc) => helpers.waitFor(failure(svc.text(streamOf({ a: 1 }))), "the call fails");

const readsPlain = (encoding) =>
  when(workerdServes, async (svc) => {
    assert.equal(await (await svc.compressedResponse(encoding)).text(), helpers.COMPRESSIBLE);
  });
const sendsCompressed = (encoding) =>
  when(workerdCalls, async (svc) => {
    assert.equal(await svc.bodyText(await helpers.compressedResponse(encoding)), helpers.COMPRESSIBLE);
  });

export const streams = {
  async "a stream in an argument is read to its end"(svc) {
    assert.equal(await svc.text(streamOf("ab", "cd")), "abcd");
  },
  async "a stream in a result is read to its end"(svc) {
    const stream = await svc.download("ab", "cd");
    assert.ok(stream instanceof ReadableStream);
    assert.equal(await textOf(stream), "abcd");
  },
  async "an empty stream ends, and an empty chunk does not end one"(svc) {
    assert.equal(await svc.text(streamOf()), "");
    assert.equal(await textOf(await svc.download()), "");
    assert.equal(await svc.text(streamOf("a", "", "b")), "ab");
  },
  async "streams at any depth of an argument keep their places"(svc) {
    const value = { list: [streamOf("a"), streamOf("b")], map: new Map([["key", streamOf("c")]]) };
    assert.deepEqual(await svc.texts(value), ["a", "b", "c"]);
  },
  async "streams at any depth of a result can be read in any order"(svc) {
    const { list, deep } = await svc.downloads();
    assert.deepEqual(
      [await textOf(deep.map.get("key")), await textOf(list[1]), await textOf(list[0])],
      ["c", "b", "a"],
    );
  },
  async "fifty streams in one call all arrive"(svc) {
    const texts = Array.from({ length: 50 }, (_, index) => `stream ${index}`);
    assert.deepEqual(await svc.texts({ list: texts.map((text) => streamOf(text)), map: new Map() }), texts);
  },
  async "streams travel to a callback and back from it"(svc) {
    const shout = async (stream) => streamOf((await textOf(stream)).toUpperCase());
    assert.equal(await svc.streamToCallback(shout), "TO AND FRO");
  },
  async "a received stream can be read after its call has returned"(svc, { own }) {
    const session = own(await svc.session());
    await session.keep(streamOf("ab", "cd"));
    assert.equal(await session.readKept(), "abcd");
  },
  async "a returned stream outlives the stub that it came from"(svc) {
    const session = await svc.session();
    const stream = await session.source({ size: 4 * KiB, chunk: KiB, delay: 3 });
    helpers.dispose(session);
    assert.equal(await verify(stream), 4 * KiB);
  },
  async "a locked stream is refused"(svc) {
    const stream = streamOf("a");
    stream.getReader();
    await helpers.rejects(svc.text(stream), "TypeError", /locked/);
  },
  async "a 100 MiB stream in an argument arrives whole"(svc) {
    assert.equal(await svc.verify(source({ size: 100 * MiB, chunk: MiB }).stream), 100 * MiB);
  },
  async "a large stream in a result arrives whole, in large chunks or in odd small ones"(svc) {
    assert.equal(await verify(await svc.patterned({ size: 5 * MiB + 1, chunk: MiB })), 5 * MiB + 1);
    assert.equal(await verify(await svc.patterned({ size: 5000, chunk: 17 })), 5000);
  },
  async "an echoed stream comes back"(svc) {
    assert.equal(await textOf(await svc.echo(streamOf("ab", "cd"))), "abcd");
  },
  async "an echoed stream of known length comes back"(svc) {
    assert.equal(await textOf(await svc.echo(fixedStream(4, "abcd"))), "abcd");
  },
  async "a large echoed stream comes back whole"(svc) {
    assert.equal(await verify(await svc.echo(source({ size: 3 * MiB }).stream)), 3 * MiB);
  },
  async "a received stream can be sent back, with and without a known length"(svc) {
    assert.equal(await svc.verify(await svc.patterned({ size: MiB })), MiB);
    assert.equal(await svc.text(await svc.fixedStream(4, "abcd")), "abcd");
  },
  async "the third branch of a stream teed twice arrives whole when the others are cancelled"(svc) {
    const [first, rest] = source({ size: MiB }).stream.tee();
    const [second, third] = rest.tee();
    const cancelled = [first.cancel(), second.cancel()];
    assert.equal(await svc.verify(third), MiB);
    await Promise.all(cancelled);
  },
  async "both branches of a received stream are whole"(svc) {
    const branches = (await svc.patterned({ size: 200 * KiB })).tee();
    assert.deepEqual(await Promise.all([verify(branches[0]), svc.verify(branches[1])]), [200 * KiB, 200 * KiB]);
  },

  async "an unread argument holds its source back, and flows again when read"(svc, { own }) {
    const session = own(await svc.session());
    const { stream, state } = source({ size: 24 * MiB });
    await session.keep(stream);
    assert.ok((await plateau(() => state.produced)) < 20 * MiB, "the source ran ahead");
    assert.equal(await session.verifyKept(), 24 * MiB);
  },
  async "an unread result holds its source back, and other calls pass it"(svc, { own }) {
    const session = own(await svc.session());
    const stream = await session.source({ size: 24 * MiB });
    assert.ok((await plateau(async () => (await session.state).produced)) < 20 * MiB, "the source ran ahead");
    assert.equal(await verify(stream), 24 * MiB);
  },

  async "cancelling a result stops its source"(svc, { own }) {
    const session = own(await svc.session());
    await helpers.readOnceAndCancel(await session.source({ chunk: 1, delay: 2 }), "enough");
    await until(async () => (await session.state).cancelled, "the source is cancelled");
  },
  async "cancelling an argument stops its source"(svc) {
    const { stream, state } = source({ chunk: 1, delay: 2 });
    await svc.readOnceAndCancel(stream, "enough");
    await until(() => state.cancelled, "the source is cancelled");
  },
  "cancelling a result whose source has gone quiet reaches it with the reason": when(
    ({ caller }) => caller.pushes,
    async (svc, { own }) => {
      const session = own(await svc.session());
      await helpers.readOnceAndCancel(await session.source({ chunk: 1, quietAfter: 1 }), "enough");
      await until(async () => (await session.state).cancelled, "the source is cancelled");
      assert.equal((await session.state).reason, "enough");
    },
  ),
  "cancelling an argument whose source has gone quiet reaches it with the reason": when(
    ({ caller }) => caller.pushes,
    async (svc) => {
      const { stream, state } = source({ chunk: 1, quietAfter: 1 });
      await svc.readOnceAndCancel(stream, "enough");
      await until(() => state.cancelled, "the source is cancelled");
      assert.equal(state.reason, "enough");
    },
  ),

  async "a result whose source fails errors its reader, at once or midway"(svc) {
    for (const chunks of [[], ["ab"]]) {
      assert.ok((await failure(textOf(await svc.failingStream(...chunks)))) instanceof Error);
    }
  },
  async "an argument whose source fails errors its reader"(svc) {
    assert.match(await svc.readFailure(helpers.failingStream("ab")), /./);
  },
  "a call that fails because its argument's source did has that as its cause": when(
    ({ caller }) => caller.runtime === "node",
    async (svc) => {
      const error = await failure(svc.text(helpers.failingStream("ab")));
      assert.equal(error.cause.message, (await failure(textOf(helpers.failingStream()))).message);
    },
  ),
  async "a stream of objects fails, and never looks like a complete stream"(svc) {
    await failureOfObjects(svc);
    assert.equal(await svc.add(1, 1), 2);
  },
  async "the failure of a stream of objects says that streams carry bytes"(svc) {
    assert.match((await failureOfObjects(svc)).message, /bytes/);
  },
  async "a stream that keeps its declared length arrives, in an argument and in a result"(svc) {
    assert.equal(await svc.text(fixedStream(4, "abcd")), "abcd");
    assert.equal(await textOf(await svc.fixedStream(4, "abcd")), "abcd");
  },
  async "an argument that falls short of its declared length errors its reader"(svc) {
    assert.match(await svc.readFailure(fixedStream(9, "abcd")), /./);
  },
  async "a result that falls short of its declared length errors its reader"(svc) {
    assert.ok((await failure(textOf(await svc.fixedStream(9, "abcd")))) instanceof Error);
  },
  "the callee knows an argument's declared length": when(workerdServes, async (svc) => {
    assert.deepEqual(await svc.declaredLength(fixedStream(4, "abcd")), { length: "4", text: "abcd" });
    assert.deepEqual(await svc.declaredLength(streamOf("abcd")), { length: null, text: "abcd" });
  }),
  "the caller knows a result's declared length, also after an echo": when(workerdCalls, async (svc) => {
    const expected = { length: "4", text: "abcd" };
    assert.deepEqual(await helpers.declaredLength(await svc.fixedStream(4, "abcd")), expected);
    assert.deepEqual(await helpers.declaredLength(await svc.echo(fixedStream(4, "abcd"))), expected);
  }),

  "a gzip body in a result is read as plain bytes": readsPlain("gzip"),
  "a brotli body in a result is read as plain bytes": readsPlain("br"),
  "a gzip body in an argument is read as plain bytes": sendsCompressed("gzip"),
  "a brotli body in an argument is read as plain bytes": sendsCompressed("br"),
  "an echoed gzip body is read as plain bytes": when(workerdCalls, async (svc) => {
    const response = await svc.echo(await helpers.compressedResponse("gzip"));
    assert.equal(await response.text(), helpers.COMPRESSIBLE);
  }),
  "a received gzip body can be sent back": when(workerdServes, async (svc) => {
    assert.equal(await svc.bodyText(await svc.compressedResponse("gzip")), helpers.COMPRESSIBLE);
  }),

  async "the callee writes to a writable stream and closes it"(svc) {
    const { stream, state } = helpers.sink();
    await svc.fill({ writable: stream }, "ab", "cd");
    await until(() => state.closed, "the stream closes");
    assert.deepEqual(state, { text: "abcd", closed: true, aborted: false });
  },
  async "the callee fills one side of a transform stream while the caller reads the other"(svc) {
    const { readable, writable } = new (globalThis.IdentityTransformStream ?? TransformStream)();
    const [text] = await Promise.all([textOf(readable), svc.fill({ writable }, "h", "i")]);
    assert.equal(text, "hi");
  },
  async "the caller writes to a returned writable stream and closes it"(svc, { own }) {
    const session = own(await svc.session());
    const stream = await session.sink();
    assert.ok(stream instanceof WritableStream);
    await writeAll(stream, "ab", "cd");
    await until(async () => (await session.state).closed, "the stream closes");
    assert.deepEqual(await session.state, { text: "abcd", closed: true, aborted: false });
  },
  async "an abort by the callee aborts the caller's writable stream"(svc) {
    const { stream, state } = helpers.sink();
    await svc.writeAndAbort(stream, "ab");
    await until(() => state.aborted, "the stream aborts");
    assert.equal(state.closed, false);
  },
  async "an abort by the caller aborts a returned writable stream"(svc, { own }) {
    const session = own(await svc.session());
    await helpers.writeAndAbort(await session.sink(), "ab");
    await until(async () => (await session.state).aborted, "the stream aborts");
    assert.equal((await session.state).closed, false);
  },
  async "a sink that fails makes the remote writer fail"(svc) {
    const error = await failure(svc.fill({ writable: helpers.sink({ failing: true }).stream }, "ab", "cd"));
    assert.match(error.message, /sink failed/);
  },
  async "the callee pipes one of the caller's streams into another"(svc) {
    const { readable, writable } = new (globalThis.IdentityTransformStream ?? TransformStream)();
    const [size] = await Promise.all([verify(readable), svc.pipe(source({ size: 2 * MiB }).stream, writable)]);
    assert.equal(size, 2 * MiB);
  },
};
