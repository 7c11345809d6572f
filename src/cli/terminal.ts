import { once } from "node:events";

/** False when stdout is piped, and when NO_COLOR or the terminal says so. */
export function hasColors(): boolean {
  return process.stdout.isTTY === true && process.stdout.hasColors();
}

/** A peer's text, without the control codes that would let it drive the terminal. */
export function harmless(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (code) => `\\x${code.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

let drained: Promise<unknown> | undefined;

/** Writes to stdout, and waits if its reader is behind. */
export async function write(data: string | Uint8Array): Promise<void> {
  if (process.stdout.write(data)) return;
  drained ??= once(process.stdout, "drain").finally(() => {
    drained = undefined;
  });
  await drained;
}
