import { readdirSync } from "node:fs";
import { renewing, stats, withCallOptions } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { describe, expect, test } from "vitest";
import { eventually } from "../support/eventually.js";
import { openLine } from "../support/line.js";
import { around } from "./around.js";
import { calls } from "./calls.js";
import { types, WHOLE, Witness } from "./cargo.js";
import { hosts } from "./hosts.js";

// Every pair of what a call carries (calls.ts) and what happens around it (around.js), under the same rules.

const EMPTY = { questions: 0, answers: 0, imports: 0, exports: 0 };
const HANG_MS = Number(process.env.PAIRS_HANG_MS ?? 20_000);

/** Rooms whose values cannot be made at both ends, and where each is tested instead. */
const ELSEWHERE = {
  "worker-values": "test/workerd, since only workerd makes service stubs and R2's objects",
  batches: "test/features/promises, since a batch refuses most rows",
};

test("every feature has a row or a column", () => {
  const covered = [...Object.values(calls), ...Object.values(around)].flatMap(({ rooms = [] }) => rooms);
  expect([...new Set(covered), ...Object.keys(ELSEWHERE)].sort()).toEqual(
    [...readdirSync("src/features"), "otel"].sort(),
  );
});

let cells = 0;

async function playCell(host, row, column, moment) {
  const cell = `cell-${++cells}`;
  const { caller, happen, isHarmless, endsCallee, waitsForCallee, renews, isLost, isRelayed } = around[column];
  const callee = await host.start(cell, column);
  const line = await openLine(callee.address, around[column].line);
  const [warnings, states] = [[], []];
  let disturb = () => {};
  let ticks = 0;
  const witness = new Witness(() => ++ticks === (waitsForCallee ? 3 : 1) && moment === "halfway" && disturb());
  const onWarning = ({ message }) => warnings.push(message);
  const api = connect(`ws://${line.address}${callee.path}`, { types, onWarning, ...host.shared, ...caller?.(witness) });
  const stub = renews && renewing(() => api.open(), { onState: (state) => states.push(state) });
  try {
    if (isLost) {
      await eventually(() => expect(states).toEqual(["live"]));
      line.cut();
      await eventually(() => expect(states).toContain("lost"));
    }
    const controller = new AbortController();
    const events = {
      close: () => callee.close(HANG_MS),
      abort: () => controller.abort(),
      cut: line.cut,
      dispose: () => api[Symbol.dispose](),
      [host.stop]: () => void api.stop().catch(() => {}),
      deadline() {},
    };
    if (happen) disturb = happen(events);
    // The connection is up before anything happens to it.
    if (happen || isRelayed) await api.give(cell, "values");
    const timeoutMs = disturb === events.deadline ? { start: 1, halfway: 12 }[moment] : undefined;
    const view = withCallOptions(stub || api, {
      metadata: { cell },
      ...(happen && { signal: controller.signal, timeoutMs }),
    });

    const played = Promise.resolve(
      calls[row].play(view, isRelayed && !calls[row].needsBinding ? api.same(cell) : cell, witness),
    );
    if (moment === "start") setImmediate(disturb);
    let outcome: object | undefined;
    played.then(
      (text) => (outcome = { text }),
      (error) => (outcome = { error }),
    );
    await eventually(() => expect(outcome, "nothing hangs").toBeDefined(), { timeout: HANG_MS });
    // A closing server does not wait for what is merely held.
    const isIdle = waitsForCallee && calls[row].isHeld;
    if (isHarmless && !isIdle && "error" in outcome) throw outcome.error;
    if ("text" in outcome) expect(outcome.text, "what arrives is whole and in order").toBe(WHOLE);

    if (stub) stub[Symbol.dispose]();
    const rejections = [];
    await eventually(
      async () => {
        const report = await callee.report();
        rejections.push(...report.rejections);
        const notOnce = ({ count }) => count !== 1;
        expect(witness.ends.filter(notOnce), "each of the caller's ends once").toEqual([]);
        expect(
          report.ends.filter(endsCallee ? ({ count }) => count > 1 : notOnce),
          "each of the callee's ends once",
        ).toEqual([]);
        expect(stats(api), "the caller's tables").toMatchObject(EMPTY);
        if (!endsCallee) expect(report.tables ?? EMPTY, "the callee's tables").toMatchObject(EMPTY);
        for (const { received = WHOLE } of [witness, report]) expect(received, "a closed stream is whole").toBe(WHOLE);
        const isExpected = (message) => !isHarmless && /listener|body of a fetch|connect\(\)/.test(message);
        expect([...warnings, ...report.warnings].filter((message) => !isExpected(message))).toEqual([]);
      },
      { timeout: HANG_MS / 2 },
    );
    expect(rejections, "no rejection is unhandled").toEqual([]);
  } finally {
    if (stub) stub[Symbol.dispose]();
    api[Symbol.dispose]();
    line.close();
    await callee.close?.(0);
  }
}

for (const [name, host] of Object.entries(hosts)) {
  const possible = { close: host.canClose, [host.stop]: true, deadline: true, abort: true, cut: true, dispose: true };
  for (const [column, { happen, only, renews }] of Object.entries(around)) {
    if (happen && !happen(possible)) continue;
    for (const moment of happen ? (only ? [only] : ["start", "halfway"]) : [undefined]) {
      describe(`${name}, with ${column}${moment ? ` (${moment})` : ""}:`, () => {
        for (const row of Object.keys(calls).filter(
          (row) => host.plays(row, column) && !(renews && calls[row].needsBinding),
        ))
          test.concurrent(row, () => playCell(host, row, column, moment));
      });
    }
  }
}
