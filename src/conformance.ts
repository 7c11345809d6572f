export type { CaseResult, ConformanceReport } from "./conformance/judge/results.js";
export { formatReport } from "./conformance/report/format.js";
export { type ConformanceOptions, runConformance } from "./conformance/runner.js";
export { serveFixture } from "./conformance/suites/node-suite.js";
