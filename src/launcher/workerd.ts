import { type ChildProcess, spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";

export interface WorkerdOptions<Entrypoint extends string = string> {
  /** The path of the workerd executable. */
  binary: string;
  /** The Worker's ES modules, as name → text. The first is the main module. The service is named `main`. */
  modules: Record<string, string>;
  compatibilityDate: string;
  compatibilityFlags?: readonly string[];
  /** Gates to turn on, with or without the `workerd-autogate-` prefix. */
  autogates?: readonly string[];
  /** Exports to serve for RPC, each on a socket of its own. `"default"` is the default export. */
  entrypoints?: readonly Entrypoint[];
  /** Service bindings to other processes, as binding name → address. */
  services?: Record<string, string>;
  /** Durable Object classes, as binding name → class name. Storage is in memory; the unique key is `main-<Class>`. */
  durableObjects?: Record<string, string>;
  /** Opens the debug port. */
  debugPort?: boolean;
  /** The host of the CONNECT request, for sockets and bindings alike. Default `"jsrpc"`. */
  capnpConnectHost?: string;
  /** Config text, placed as it is: entries for these three lists, and fields for the Worker. */
  extra?: Partial<Record<"services" | "sockets" | "bindings" | "worker", readonly string[]>>;
  /** Whether to pass `--experimental`, which some flags and the debug port need. Default true. */
  experimental?: boolean;
  /** More command-line arguments, such as `--verbose`. */
  arguments?: readonly string[];
}

export interface Workerd<Entrypoint extends string = string> {
  /** `host:port` by socket name: each entrypoint, and `http` for the default export's `fetch`. */
  readonly addresses: Record<Entrypoint | "http", string>;
  /** `host:port` of the debug port, when it was asked for. */
  readonly debugAddress: string | undefined;
  readonly pid: number | undefined;
  /** What workerd has written to stderr and stdout, up to the last MiB. */
  stderr(): string;
  /** Kills the process and removes its folder. May be called more than once. */
  stop(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

const ANY_PORT = "127.0.0.1:0";
const GATE_PREFIX = "workerd-autogate-";
const START_TIMEOUT_MS = 30_000;
const MAX_OUTPUT_LENGTH = 1 << 20;

/** Starts workerd on loopback, without access to the internet, and resolves once every socket listens. */
export async function startWorkerd<const Entrypoint extends string = never>(
  options: WorkerdOptions<Entrypoint>,
): Promise<Workerd<Entrypoint>> {
  const config = configOf(options);
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-workerd-"));
  // Files are numbered, so that no module name can reach outside the folder.
  for (const [index, text] of Object.values(options.modules).entries())
    writeFileSync(join(folder, `${index}.js`), text);
  writeFileSync(join(folder, "config.capnp"), config);

  const flags = ["--control-fd=3", ...(options.debugPort ? [`--debug-port=${ANY_PORT}`] : [])];
  if (options.experimental ?? true) flags.push("--experimental");
  const child = spawn(options.binary, ["serve", join(folder, "config.capnp"), ...flags, ...(options.arguments ?? [])], {
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding("utf8").on("data", (text: string) => {
      output = (output + text).slice(-MAX_OUTPUT_LENGTH);
    });
  }

  const ended = supervise(child, folder);
  const stop = async () => {
    // On SIGTERM workerd waits for open connections, which may be for ever.
    child.kill("SIGKILL");
    await ended;
  };

  const names = ["http", ...(options.entrypoints ?? []), ...(options.debugPort ? ["debug-port"] : [])];
  let timer: NodeJS.Timeout | undefined;
  const outcome = await Promise.race([
    listening(child, names, options.extra?.sockets?.length ?? 0),
    ended,
    new Promise<string>((resolve) => {
      timer = setTimeout(resolve, START_TIMEOUT_MS, `it was not listening after ${START_TIMEOUT_MS / 1000} s`);
    }),
  ]);
  clearTimeout(timer);
  if (typeof outcome === "string") {
    await stop();
    throw new Error(`workerd (${options.binary}) did not start: ${outcome}.\n${output}`.trimEnd());
  }
  const { "debug-port": debugAddress, ...addresses } = outcome;
  return {
    addresses: addresses as Workerd<Entrypoint>["addresses"],
    debugAddress,
    pid: child.pid,
    stderr: () => output,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

/** Resolves with the addresses once the named sockets, and so many others, have reported their ports. */
function listening(child: ChildProcess, names: string[], others: number): Promise<Record<string, string>> {
  return new Promise((resolve) => {
    const addresses = new Map<string, string>();
    createInterface({ input: child.stdio[3] as Readable }).on("line", (line) => {
      const { socket, port } = JSON.parse(line) as { socket?: string; port?: number };
      if (socket !== undefined) addresses.set(socket, `127.0.0.1:${port}`);
      if (addresses.size >= names.length + others) resolve(Object.fromEntries(addresses));
    });
  });
}

// One listener serves every child, since Node warns of a leak from the eleventh.
const running = new Set<() => void>();
function clearAll(): void {
  for (const clear of running) clear();
}

/** Ties the child and its folder to this process. Resolves with how the child ended, once both are gone. */
function supervise(child: ChildProcess, folder: string): Promise<string> {
  const clear = () => {
    child.kill("SIGKILL");
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  if (running.size === 0) process.on("exit", clearAll);
  running.add(clear);
  // A signal ends Node without an exit event. This shell sees its input close however Node ends.
  const script = 'trap "" HUP INT TERM; read -r line; kill -9 "$1"; rm -rf "$2"';
  const watchdog =
    child.pid === undefined || process.platform === "win32"
      ? undefined
      : spawn("/bin/sh", ["-c", script, "sh", String(child.pid), folder], { stdio: ["pipe", "ignore", "ignore"] });
  watchdog?.on("error", (error) => process.emitWarning(`workerd would outlive a killed parent: ${error.message}`));

  return new Promise<string>((resolve) => {
    child.on("error", (error) => resolve(error.message));
    child.on("close", (code, signal) => resolve(signal ? `it was ended by ${signal}` : `it exited with code ${code}`));
  }).finally(() => {
    watchdog?.kill("SIGKILL");
    running.delete(clear);
    if (running.size === 0) process.off("exit", clearAll);
    clear();
  });
}

function configOf(options: WorkerdOptions): string {
  const { extra = {}, entrypoints = [] } = options;
  const rpc = `http = (capnpConnectHost = ${quote(options.capnpConnectHost ?? "jsrpc")})`;
  const services = Object.entries(options.services ?? {});
  const objects = Object.entries(options.durableObjects ?? {});
  const classes = [...new Set(objects.map(([, className]) => className))];
  const gates = (options.autogates ?? []).map((name) => (name.startsWith(GATE_PREFIX) ? name : GATE_PREFIX + name));

  const worker = [
    `modules = ${list(Object.keys(options.modules).map((name, index) => `(name = ${quote(name)}, esModule = embed "${index}.js")`))}`,
    `compatibilityDate = ${quote(options.compatibilityDate)}`,
    `compatibilityFlags = ${list((options.compatibilityFlags ?? []).map(quote))}`,
    `bindings = ${list([
      ...services.map(([name]) => `(name = ${quote(name)}, service = ${quote(`external:${name}`)})`),
      ...objects.map(([name, className]) => `(name = ${quote(name)}, durableObjectNamespace = ${quote(className)})`),
      ...(extra.bindings ?? []),
    ])}`,
    ...(classes.length === 0
      ? []
      : [
          `durableObjectNamespaces = ${list(classes.map((name) => `(className = ${quote(name)}, uniqueKey = ${quote(`main-${name}`)})`))}`,
          "durableObjectStorage = (inMemory = void)",
        ]),
    ...(extra.worker ?? []),
  ];
  const socket = (name: string, protocol: string, entrypoint: string) => {
    const service = entrypoint === "default" ? '"main"' : `(name = "main", entrypoint = ${quote(entrypoint)})`;
    return `(name = ${quote(name)}, address = "${ANY_PORT}", ${protocol}, service = ${service})`;
  };

  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = ${list([
    `(name = "main", worker = (${worker.join(",\n")}))`,
    '(name = "internet", network = (allow = []))',
    ...services.map(
      ([name, address]) => `(name = ${quote(`external:${name}`)}, external = (address = ${quote(address)}, ${rpc}))`,
    ),
    ...(extra.services ?? []),
  ])},
  sockets = ${list([
    socket("http", "http = ()", "default"),
    ...entrypoints.map((name) => socket(name, rpc, name)),
    ...(extra.sockets ?? []),
  ])},
  autogates = ${list(gates.map(quote))},
);
`;
}

function list(items: readonly string[]): string {
  return `[${items.join(",\n")}]`;
}

/** A Cap'n Proto text literal. Its escapes are of bytes, so JSON's will not do. */
function quote(text: string): string {
  const escapeBytes = (character: string) => Buffer.from(character).toString("hex").replace(/../g, "\\x$&");
  return `"${text.replace(/[^ -~]|["\\]/gu, escapeBytes)}"`;
}
