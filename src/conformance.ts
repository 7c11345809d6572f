export type { ConformanceAdapter } from "./conformance/adapter/adapter.js";
export type { CaseResult, ConformanceReport } from "./conformance/judge/results.js";
export type { ConformanceOptions } from "./conformance/options.js";
export { formatReport } from "./conformance/report/format.js";
export { runConformance } from "./conformance/runner.js";
export { serveFixture } from "./conformance/suites/own-fixture.js";
