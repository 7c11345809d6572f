import { expect, test } from "vitest";
import { expectEmpty, linked, settle } from "../../support/link.js";

// What interceptors, and so logs and traces, see of the calls by which a loop reads ahead.

function watched() {
  const failures = [];
  const watch = async (call, next) => {
    call.signal.addEventListener("abort", () => failures.push(call.signal.reason));
    const result = await next().catch((thrown) => {
      failures.push(thrown);
      throw thrown;
    });
    await settle();
    return result;
  };
  async function* count(limit) {
    for (let index = 0; index < limit; index++) yield await settle().then(() => index);
  }
  return { failures, ...linked({ count }, { interceptors: { outgoing: [watch], incoming: [watch] } }) };
}

test("a loop that runs to its end shows no call that failed or was canceled", async () => {
  const { api, server, failures } = watched();
  let sum = 0;
  for await (const item of api.count(10)) sum += item;
  await expectEmpty(api, server);
  expect([sum, failures]).toEqual([45, []]);
});

test("the calls that a break cancels fail with an AbortError", async () => {
  const { api, server, failures } = watched();
  for await (const item of api.count(Infinity)) if (item === 9) break;
  await expectEmpty(api, server);
  expect(new Set(failures.map((failure) => failure?.name))).toEqual(new Set(["AbortError"]));
});
