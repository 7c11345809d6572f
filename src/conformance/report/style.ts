/** The style sheet of the HTML report. */
export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1c2128; --soft: #59636e; --line: #d5dae0;
  --good: #1a7f37; --bad: #c21f2e; --bad-tint: #ffebe9; --warn: #8a5c00; --code: #f1f3f5; }
@media (prefers-color-scheme: dark) {
  :root { --page: #0f1318; --card: #171c23; --ink: #e4e9ef; --soft: #9aa4af; --line: #363e48;
    --good: #4ac26b; --bad: #ff8a82; --bad-tint: #401d20; --warn: #e0b040; --code: #212830; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 76rem; padding: 2rem 1.25rem 4rem; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 1.6rem; }
h2 { margin: 2.25rem 0 .75rem; font-size: 1.15rem; }
h3 { margin: 1.1rem 0 .35rem; font-size: .8rem; color: var(--soft); }
p { margin: .25rem 0; }
a { color: inherit; }
code, pre, .diagram, .order { font: 13px/1.55 ui-monospace, "DejaVu Sans Mono", monospace; }
pre { margin: 0; padding: .6rem .75rem; border-radius: 6px; background: var(--code); white-space: pre-wrap; }
.frames { white-space: pre; overflow: auto; max-height: 28rem; margin-top: .5rem; }
.replay { user-select: all; }
.soft { color: var(--soft); }
.passed { color: var(--good); }
.failed, .unexpected-pass { color: var(--bad); font-weight: 600; }
.skipped, .known-failure { color: var(--warn); }
.verdict { margin: 1.25rem 0; padding: .75rem 1rem; border-left: 5px solid; border-radius: 6px; background: var(--card);
  font-size: 1.1rem; font-weight: 600; }
.scroll { overflow-x: auto; }
.card { margin: .5rem 0; border: 1px solid var(--line); border-radius: 8px; background: var(--card); }
table.card { width: 100%; border-spacing: 0; overflow-wrap: normal; }
.card th, .card td { padding: .3rem .75rem; text-align: left; vertical-align: baseline; }
table.card td { border-top: 1px solid var(--line); }
table.card .mark { text-align: center; white-space: nowrap; }
table.card code { white-space: nowrap; }
th { font-size: .8rem; color: var(--soft); }
summary { cursor: pointer; }
.card > summary { padding: .6rem 1rem; }
.card > summary code { margin-right: .75rem; font-weight: 600; }
.card[open] > summary { border-bottom: 1px solid var(--line); }
.body { display: grid; grid-template-columns: minmax(0, 5fr) minmax(0, 6fr); gap: 0 2rem; padding: .75rem 1rem 1rem; }
.body.wide { grid-template-columns: minmax(0, 1fr); }
@media (max-width: 56rem) { .body { grid-template-columns: minmax(0, 1fr); } }
.body > details { grid-column: 1 / -1; margin-top: 1rem; }
.order { border-spacing: 3px; overflow-wrap: normal; white-space: nowrap; }
.order th { padding: 0 .5rem 0 0; font-family: system-ui, sans-serif; }
.order td { padding: .1rem .5rem; border-radius: 4px; background: var(--code); text-align: center; }
.order td:empty { background: none; }
.order td.named { background: var(--bad-tint); color: var(--bad); font-weight: 700; }
.diagram { display: block; max-width: 100%; height: auto; }
.diagram text { fill: currentColor; text-anchor: middle; }
.diagram line, .diagram path { stroke: currentColor; fill: none; }
.diagram .party rect { fill: var(--code); stroke: var(--line); }
.diagram .party line { stroke: var(--line); stroke-width: 2; }
.diagram .return, .diagram .gap { color: var(--soft); }
.diagram .return line { stroke-dasharray: 4 3; }
.diagram .marked { color: var(--bad); font-weight: 700; stroke-width: 1.75; }
`;
