import { vi } from "vitest";

/** Retries `check` until it passes. vitest's own default gives up after a second, which a busy machine can outlast. */
export const eventually = (check, options = {}) => vi.waitFor(check, { interval: 10, timeout: 10_000, ...options });
