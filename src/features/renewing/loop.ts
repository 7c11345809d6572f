import { ignore } from "../../capnp/capability/capability.js";
import { abortedSignal } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import type { Attempt } from "./attempt.js";
import type { Renewal } from "./renewing.js";
import { isPassing } from "./signs.js";

const DONE = { done: true, value: undefined } as const;

/** `for await` over what each attempt gives, one after another. `end` disposes of the stub, as any loop does. */
export function loopOver(
  renewal: Renewal,
  signals: readonly AbortSignal[] | undefined,
  end: () => void,
): AsyncIterableIterator<unknown> {
  let current: { attempt: Attempt; iterator: AsyncIterator<unknown> } | undefined;
  let isOver = false;
  let resume = ignore;
  /** Ends the wait for a step, which a source that has been lost may never give. */
  let interrupt = ignore;
  let queue: Promise<unknown> = Promise.resolve();
  const stopListening = signals && onAbort(signals, () => interrupt());
  const finish = (): void => {
    isOver = true;
    stopListening?.();
    interrupt();
    end();
    resume();
  };

  /** Undefined if there is more to wait for. */
  const step = (attempt: Attempt | undefined): Promise<IteratorResult<unknown> | undefined> =>
    new Promise((resolve, reject) => {
      interrupt = () => resolve(undefined);
      if (!attempt) return void renewal.changed().then(interrupt);
      if (current?.attempt !== attempt) {
        const iterator = iteratorOf(attempt.result);
        current = { attempt, iterator };
        attempt.onEnd.add(() => interrupt());
      }
      current.iterator.next().then(resolve, (error) => (isPassing(error) ? attempt.lose(error) : reject(error)));
    });

  const next = async (): Promise<IteratorResult<unknown>> => {
    resume();
    try {
      while (!isOver) {
        abortedSignal({ signals })?.throwIfAborted();
        if (renewal.error && renewal.handles > 0) throw renewal.error;
        if (renewal.error) break;
        const attempt = renewal.live;
        const result = await step(attempt);
        // What was read ahead before a loss is dropped: the next attempt starts from the application's cursor.
        if (!result || attempt?.isOver) continue;
        if (result.done) break;
        renewal.pause = new Promise((resolve) => {
          resume = () => {
            renewal.pause = undefined;
            resolve();
          };
        });
        return result;
      }
    } catch (thrown) {
      if (!abortedSignal({ signals })) renewal.fail(thrown as Error);
      finish();
      throw thrown;
    }
    finish();
    return DONE;
  };
  return {
    next() {
      const result = queue.then(next);
      queue = result.catch(ignore);
      return result;
    },
    async return(value) {
      const returned = isOver || current?.attempt.isOver ? undefined : current?.iterator.return?.();
      finish();
      await returned;
      return { done: true, value };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

function iteratorOf(result: unknown): AsyncIterator<unknown> {
  const open = (result as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator];
  if (open) return open.call(result);
  throw new TypeError("for await was used on a renewing stub whose recipe gives no async iterable.");
}
