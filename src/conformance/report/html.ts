import {
  bySuite,
  type CaseResult,
  type ConformanceReport,
  type Failure,
  type FrameRecord,
  failsTheRun,
  tally,
  UNEXPECTED_PASS,
} from "../judge/results.js";
import { columnsOf, leftOut, placeOf, type Row, rowsOf, titleOf } from "./diagram.js";
import { Markup, markup } from "./markup.js";
import { STYLE } from "./style.js";
import { nearDifference, seconds, shortProgram } from "./text.js";

const OPEN_FAILURES = 2;
const MARKS: Record<CaseResult["status"], string> = {
  passed: "✓ pass",
  failed: "✗ fail",
  skipped: "– skipped",
  "known-failure": "✗ known",
  "unexpected-pass": "! passes",
};

const idOf = ({ suite, name }: CaseResult): string => `${suite}/${name}`;

/** One page without scripts, which loads nothing. */
export function htmlReport(report: ConformanceReport): string {
  const { ok, subject, findings, results, seed, durationMs } = report;
  const failures = results.filter(failsTheRun);
  const known = results.filter(({ status }) => status === "known-failure");
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${ok ? "Pass" : "Fail"}: e-order conformance of ${subject}</title>
<style>${new Markup(STYLE)}</style>
<h1>E-order conformance</h1>
<p class="soft">Of ${subject}. ${findings.join(" ")} Seed ${seed}, ${seconds(durationMs)}.</p>
<p class="verdict ${ok ? "passed" : "failed"}">${ok ? "Pass" : "Fail"}: ${tally(results)}</p>
${bySuite(results).map(([suite, own]) => markup`<p><code>${suite}</code> <span class="soft">${tally(own)}</span></p>\n`)}
${failures.length > 0 && markup`<h2>Failures</h2>\n${failures.map((result, index) => card(result, index < OPEN_FAILURES))}`}
${known.length > 0 && markup`<h2>Known failures</h2>\n${known.map((result) => card(result, false))}`}
<h2>All cases</h2>
${matrix(results)}
</html>
`.text;
}

function matrix(results: readonly CaseResult[]): Markup {
  const suites = bySuite(results);
  const cases = new Map(results.map(({ name, description }) => [name, description]));
  const cell = (result: CaseResult | undefined): Markup => {
    if (!result) return markup`<td></td>`;
    const { status, note, durationMs } = result;
    const mark =
      result.failure || failsTheRun(result) ? markup`<a href="#${idOf(result)}">${MARKS[status]}</a>` : MARKS[status];
    const count = status === "passed" && note && markup`<br><small class="soft">${note}</small>`;
    return markup`<td class="mark ${status}" title="${note ?? `${durationMs} ms`}">${mark}${count}</td>`;
  };
  const rows = [...cases].map(([name, description]) => {
    const own = suites.map(([, all]) => all.find((result) => result.name === name));
    const skip = own.find((result) => result?.status === "skipped");
    const reason = skip && markup`<br><small class="skipped">${skip.note}</small>`;
    return markup`<tr><td><code>${name}</code></td><td class="soft">${description}${reason}</td>${own.map(cell)}</tr>\n`;
  });
  const heads = suites.map(([suite]) => suite.split(/-(?=[^-]*$)/));
  return markup`<div class="scroll"><table class="card">
<tr><th>Case</th><th>What must hold</th>${heads.map(([ends, protocol]) => markup`<th class="mark">${ends}<br>${protocol}</th>`)}</tr>
${rows}</table></div>`;
}

function card(result: CaseResult, open: boolean): Markup {
  const { failure, description, note, status } = result;
  const { message = UNEXPECTED_PASS, order, labels = [], program = [], frames = [], replay } = failure ?? {};
  const listing = frames.map(({ party, direction, text }) => `a ${direction} ${party}  ${text}`).join("\n");
  // The link leads to the body, since a browser opens the details around a link's target.
  return markup`<details class="card"${open && markup` open`}>
<summary><code>${idOf(result)}</code> <span class="${status}">${message}</span></summary>
<div class="body${columnsOf(frames).length > 2 && " wide"}" id="${idOf(result)}"><div>
<p>${description}${note && markup` <span class="soft">(${note})</span>`}</p>
${order && orders(order, labels)}
${program.length > 0 && markup`<h3>Program</h3><pre>${shortProgram(program).join("\n")}</pre>`}
${replay && markup`<h3>Replay</h3><pre class="replay">${replay}</pre>`}
</div>${
    frames.length > 0 &&
    markup`<div><h3>Frames, as the caller sent and received them</h3>${diagram(frames)}</div>
<details><summary class="soft">All ${frames.length} frames in full</summary><pre class="frames">${listing}</pre></details>`
  }</div></details>
`;
}

function orders(order: NonNullable<Failure["order"]>, named: readonly string[]): Markup {
  const [expected, observed] = nearDifference(order);
  const row = (title: string, labels: string[]) =>
    markup`<tr><th>${title}</th>${labels.map((label) => markup`<td${named.includes(label) && markup` class="named"`}>${label}</td>`)}</tr>`;
  return markup`<h3>Order at ${titleOf(order.party)}</h3>
<div class="scroll"><table class="order">${row("Expected", expected)}${row("Observed", observed)}</table></div>`;
}

const DIAGRAM_ROWS = 30;
const [GAP, MARGIN, TOP, ROW] = [400, 56, 58, 27];

function diagram(frames: readonly FrameRecord[]): Markup {
  const columns = columnsOf(frames);
  const rows = rowsOf(frames, DIAGRAM_ROWS);
  const [width, height] = [2 * MARGIN + (columns.length - 1) * GAP, TOP + rows.length * ROW - ROW / 2];
  const parties = columns.map((party, index) => {
    const x = MARGIN + index * GAP;
    return markup`<g class="party"><line x1="${x}" y1="26" x2="${x}" y2="${height}"/><rect x="${x - 52}" y="1" width="104" height="26" rx="5"/><text x="${x}" y="19">${titleOf(party)}</text></g>\n`;
  });
  const arrow = (row: Row, index: number): Markup => {
    const y = TOP + index * ROW;
    if (typeof row === "number")
      return markup`<text class="gap" x="${MARGIN + GAP / 2}" y="${y - 5}">… ${leftOut(row)} …</text>\n`;
    const { gap, right } = placeOf(row, columns);
    const left = MARGIN + gap * GAP;
    const [tip, back] = right ? [left + GAP - 1, -8] : [left + 1, 8];
    return markup`<g class="${row.kind}${row.marked && " marked"}"><title>${row.text}</title><line x1="${left + 1}" y1="${y}" x2="${left + GAP - 1}" y2="${y}"/><path d="M${tip + back} ${y - 4}L${tip} ${y}l${back} 4"/><text x="${left + GAP / 2}" y="${y - 6}">${row.summary}</text></g>\n`;
  };
  return markup`<svg class="diagram" role="img" aria-label="Sequence diagram of the frames" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}">\n${parties}${rows.map(arrow)}</svg>`;
}
