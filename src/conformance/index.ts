export { serveFixture } from "./node-suite.js";
export { formatReport } from "./report.js";
export type { CaseResult, ConformanceReport } from "./results.js";
export { type ConformanceOptions, runConformance } from "./runner.js";
