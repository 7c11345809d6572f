import { prepareAsyncContext } from "./async-context.js";
import { escapeNodeTest } from "./timers.js";

/** For every entry but a page's, as it loads. */
export function prepareRuntime(): void {
  prepareAsyncContext();
  escapeNodeTest();
}
