export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1];
}

/** Three significant digits. */
export function figure(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 3 });
}

export function printRow(...cells: string[]): void {
  console.log(`| ${cells.join(" | ")} |`);
}

export function printHead(...cells: string[]): void {
  console.log();
  printRow(...cells);
  console.log(`|${"---|".repeat(cells.length)}`);
}

/** Takes turns among the contenders, so that a noisy moment falls on all alike. The first round is a warm-up. */
export async function medians(contenders: readonly (() => number | Promise<number>)[], rounds = 5): Promise<number[]> {
  const samples = contenders.map((): number[] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, contender] of contenders.entries()) samples[index].push(await contender());
  }
  return samples.map((values) => median(values.slice(1)));
}

/** Prints a row: our rate, then each peer's with how many times as fast we are. */
export function printComparison(title: string, unit: string, names: readonly string[], rates: readonly number[]): void {
  const [ours, ...theirs] = rates;
  const peers = theirs.map(
    (rate, index) => `${names[index]} ${figure(rate)}${unit} (**${(ours / rate).toFixed(2)}×**)`,
  );
  printRow(title, `${figure(ours)}${unit}`, peers.join("; "));
}
