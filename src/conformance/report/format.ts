import type { ConformanceReport } from "../judge/results.js";
import { htmlReport } from "./html.js";
import { junitReport } from "./junit.js";
import { textReport } from "./text.js";

/** What `formatReport` can write. */
export type ReportFormat = "text" | "json" | "junit" | "html";

const FORMATS: Record<ReportFormat, (report: ConformanceReport) => string> = {
  text: textReport,
  json: (report) => `${JSON.stringify(report, undefined, 2)}\n`,
  junit: junitReport,
  html: htmlReport,
};

/** A report as plain text, as JSON, as JUnit XML, or as one self-contained HTML page. */
export function formatReport(report: ConformanceReport, format: ReportFormat): string {
  if (!Object.hasOwn(FORMATS, format)) {
    throw new TypeError(`Unknown report format "${format}". The formats are: ${Object.keys(FORMATS).join(", ")}.`);
  }
  return FORMATS[format](report);
}
