import { expect, test } from "vitest";
import { everyFeature } from "../suite/features.js";
import { knownFailure } from "../suite/known-failures.js";
import { nodeEnd } from "../suite/node-end.js";
import { BULK, over, Scope } from "../suite/pairing.js";
import { cases } from "../suite/run.js";
import { workerdEnd } from "../suite/workerd-end.js";
import { current, dualGateOn, sink } from "../support/releases.js";

/** Runs the shared suite, and gives the cases that failed, and each kind of line that workerd logged. */
async function outcomeOf({ caller, callee, start }) {
  const failed = [];
  const logs = [];
  let scope = null;
  let run = null;
  for (const [name, { applies }] of Object.entries(cases)) {
    if (applies?.({ caller, callee }) === false || BULK.test(name) || knownFailure(name, caller, callee)) continue;
    scope ??= Object.assign(new Scope(), { logs });
    run ??= await start(scope);
    try {
      await run({ name, caller, callee, timeout: 15_000 });
      await scope.expectClean();
    } catch (error) {
      failed.push(`${name}: ${error.message.slice(0, 300)}`);
      await scope.stop();
      scope = run = null;
    }
  }
  await scope?.stop();
  // The place in workerd's source says what kind of line it is.
  return { failed, logged: new Set(logs.flatMap((log) => log().match(/^\S+\.(c\+\+|h)(?=:\d+)/gm) ?? [])) };
}

test.each(
  [sink, dualGateOn, current].flatMap((release) => ["caller", "callee"].map((role) => [role, release.name, release])),
)(
  "with every feature on, Node passes the shared suite as the %s, and workerd (%s) logs nothing new",
  async (role, _, release) => {
    const pairing = (features) => {
      const ends = [nodeEnd(release.sends === "ExternalPusher", undefined, features), workerdEnd(release)];
      return over(...(role === "caller" ? ends : ends.reverse()));
    };
    const [plain, featured] = await Promise.all([outcomeOf(pairing(undefined)), outcomeOf(pairing(everyFeature))]);
    expect(featured.failed).toEqual([]);
    expect([...featured.logged].filter((place) => !plain.logged.has(place))).toEqual([]);
  },
);

test("with every feature on at both ends, Node passes the shared suite", async () => {
  const end = () => nodeEnd(true, undefined, everyFeature);
  expect((await outcomeOf(over(end(), end()))).failed).toEqual([]);
});
