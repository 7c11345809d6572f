import { registryFolders, runningWorkers } from "../node/dev/registry.js";
import { messageOf } from "../trace/text.js";
import { type Survey, survey } from "./survey.js";
import { harmless, write } from "./terminal.js";

/** Gives the exit code. */
export async function runList(json: boolean): Promise<number> {
  const folders = registryFolders(undefined);
  let names: string[];
  try {
    names = [...runningWorkers(folders).keys()].sort();
  } catch (thrown) {
    console.error(`The dev registry cannot be read: ${messageOf(thrown)}`);
    return 1;
  }
  const workers = await Promise.all(names.map((name) => survey(folders, name)));
  const none = `No Worker is running. Start one with "wrangler dev" or Vite. The registry is ${folders.join(" and ")}.`;
  await write(`${json ? JSON.stringify(workers) : harmless(workers.map(forPeople).join("\n\n") || none)}\n`);
  return 0;
}

function forPeople({ name, entrypoints, objects, bindings, note }: Survey): string {
  const rows = { entrypoints, objects, bindings: Object.entries(bindings).map(([key, kind]) => `${key} (${kind})`) };
  const filled = Object.entries(rows).filter(([, items]) => items.length > 0);
  const lines = filled.map(([title, items]) => `${title.padEnd(13)}${items.join(", ")}`);
  return [name, ...lines, ...(note ? [note] : [])].join("\n  ");
}
