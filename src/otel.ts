export { tracing } from "./otel/tracing.js";
