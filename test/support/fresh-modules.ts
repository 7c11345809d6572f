// Files that share a process still get a library, helpers and globals of their own. Only packages stay loaded.
import { vi } from "vitest";

vi.resetModules();
vi.unstubAllGlobals();
vi.unstubAllEnvs();
vi.useRealTimers();
