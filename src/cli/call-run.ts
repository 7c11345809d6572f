import { inspect } from "node:util";
import { type Reference, referenceOf } from "../jsrpc/stubs/reference.js";
import type { Service } from "../jsrpc/stubs/types.js";
import { connect, connectDev } from "../node.js";
import { AS_PLAIN_DATA as types } from "../options/value-types.js";
import { dispose } from "../platform/dispose.js";
import { withoutSecrets } from "../platform/urls.js";
import { messageOf, truncate } from "../trace/text.js";
import { toJson } from "./json.js";
import { harmless, hasColors, write } from "./terminal.js";

export interface CallOptions {
  json?: boolean;
  dev?: string;
  get?: boolean;
  entrypoint?: string;
  durableObject?: string;
  name?: string;
  id?: string;
  connectHost?: string;
  tls?: boolean;
  header?: string[];
}

interface Call {
  binding: Service<unknown>;
  /** Disposing of it closes the connection. */
  owner: Disposable;
  path: string[];
  /** Undefined for a read. */
  args: unknown[] | undefined;
}

/** Makes the call and prints its outcome. Gives the exit code. */
export async function runCall(
  words: string[],
  options: CallOptions,
  misused: (problem: string) => never,
): Promise<number> {
  let call: Call;
  try {
    call = prepare(words, options);
  } catch (thrown) {
    return misused(messageOf(thrown));
  }
  try {
    const result = await invoke(call);
    await print(result, options);
    if (!(result instanceof Response) || result.status < 400) return 0;
    console.error(harmless(`The response has the status ${result.status} ${result.statusText}`.trim()));
    return 1;
  } catch (thrown) {
    console.error(harmless(thrown instanceof Error ? `${thrown.name}: ${thrown.message}` : inspect(thrown)));
    for (const hint of flagsFor(thrown)) console.error(`In this command, ${hint}.`);
    return 1;
  } finally {
    call.owner[dispose]();
  }
}

const FLAGS: readonly [RegExp, string][] = [
  [/tls options?\b/, "tls is --tls"],
  [/tls\.ca\b/, "tls.ca is the file that NODE_EXTRA_CA_CERTS names"],
  [/tls\.(cert|servername)\b/, "that cannot be set; use the library"],
  [/the headers\b/, "headers is --header"],
  [/capnpConnectHost/, "capnpConnectHost is --connect-host"],
];

/** The library's advice names its own options. */
function flagsFor(thrown: unknown): string[] {
  if (!(thrown instanceof Error) || "remote" in thrown) return [];
  return FLAGS.filter(([pattern]) => pattern.test(thrown.message)).map(([, hint]) => hint);
}

function prepare(words: string[], options: CallOptions): Call {
  const { dev, get } = options;
  const [method, ...texts] = dev === undefined ? words.slice(1) : words;
  if (method === undefined) throw new Error(`give ${dev === undefined ? "an address and " : ""}a method to call`);
  const path = method.split(".");
  if (path.includes("")) throw new Error(`"${method}" is not a method. Write a name, or names joined by dots.`);
  if (get && texts.length > 0) throw new Error("--get reads a property, so it takes no arguments.");
  const args = get ? undefined : texts.map(parseArgument);
  if (method === "fetch" && !URL.canParse(String(args?.[0]))) {
    throw new Error(`fetch takes a whole URL, with any host, such as '"http://service/page"'.`);
  }
  if (options.durableObject === undefined && (options.name ?? options.id) !== undefined) {
    throw new Error("--name and --id choose a Durable Object. Give its class with --durable-object.");
  }
  return { ...(dev === undefined ? openAddress(words[0], options) : openDev(dev, options)), path, args };
}

type Opened = Pick<Call, "binding" | "owner">;

function openAddress(
  address: string,
  { entrypoint, durableObject, connectHost, tls, header = [] }: CallOptions,
): Opened {
  if (entrypoint !== undefined) throw new Error("--entrypoint needs --dev. An address serves one entrypoint.");
  if (durableObject !== undefined) {
    throw new Error("--durable-object needs --dev. At a URL, the Worker chooses the object that it serves.");
  }
  const binding = connect(address, { capnpConnectHost: connectHost, tls, headers: parseHeaders(header), types });
  return { binding, owner: binding };
}

function openDev(workerName: string, { entrypoint, durableObject, name, id }: CallOptions): Opened {
  const worker = connectDev(workerName, { types });
  if (durableObject === undefined) return { binding: worker.entrypoint({ entrypoint }), owner: worker };
  const objects = worker.durableObjects(durableObject);
  if (name !== undefined) return { binding: objects.getByName(name), owner: worker };
  if (id === undefined) throw new Error("--durable-object needs --name or --id, to say which object.");
  if (!/^[\da-f]{64}$/i.test(id)) throw new Error("--id takes 64 hex digits. For a name, use --name.");
  return { binding: objects.get(objects.idFromString(id)), owner: worker };
}

function parseArgument(text: string, index: number): unknown {
  const maySayAll = withoutSecrets(text) === text;
  const name = `argument ${index + 1}${maySayAll ? ` (${truncate(text, 60)})` : ""}`;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (thrown) {
    const quoted = `'${JSON.stringify(text.length > 60 || !maySayAll ? "text" : text).replaceAll("'", "'\\''")}'`;
    const remedy = /^\s*[[{"]/.test(text)
      ? `${maySayAll ? `${messageOf(thrown)}. ` : ""}Put it in single quotes, with keys and strings in double quotes.`
      : `To pass a string, write ${quoted}.`;
    throw new Error(`${name} is not JSON. ${remedy}`);
  }
  // JSON.parse would round a long id without a word.
  for (const [token] of text.matchAll(/"(?:[^"\\]|\\.)*"|[\d.eE+-]+/g)) {
    if (/^-?\d+$/.test(token) && !(Number.isFinite(Number(token)) && BigInt(token) === BigInt(Number(token)))) {
      throw new Error(`${name} has an integer that a JavaScript number cannot hold. Pass it as a string.`);
    }
  }
  return value;
}

function parseHeaders(lines: string[]): Headers {
  const headers = new Headers();
  for (const line of lines) {
    const [, name = "", value] = /^([^:]*):(.*)$/s.exec(line) ?? [];
    try {
      headers.append(name, value);
    } catch {
      // The line may hold a secret, so it is not quoted.
      throw new Error('--header takes "Name: value", in Latin-1 and on one line.');
    }
  }
  return headers;
}

async function invoke({ binding, path, args }: Call): Promise<unknown> {
  if (args && path.join(".") === "fetch") return binding.fetch(args[0] as string, args[1] as RequestInit);
  // The proxy would answer names such as toString itself.
  const reference = referenceOf(binding) as Reference;
  try {
    return await reference.invoke(path, args).promise();
  } catch (thrown) {
    // Reading first would not do: a method that has been read has lost its `this`.
    const isProperty = thrown instanceof TypeError && thrown.message === `"${path.join(".")}" is not a function.`;
    if (!isProperty || args?.length !== 0) throw thrown;
    return reference.invoke(path, undefined).promise();
  }
}

async function print(result: unknown, { json }: CallOptions): Promise<void> {
  const body = result instanceof Response ? result.body : result instanceof Blob ? result.stream() : result;
  if (body instanceof ReadableStream) {
    for await (const chunk of body) await write(chunk);
  } else if (!(result instanceof Response)) {
    await write(`${json ? await toJson(result) : forPeople(result)}\n`);
  }
}

export function forPeople(value: unknown): string {
  if (typeof value === "string") return process.stdout.isTTY ? harmless(value) : value;
  const whole = { depth: null, maxArrayLength: null, maxStringLength: null };
  const plain = inspect(value, whole);
  const safe = harmless(plain);
  // `inspect` leaves the control codes in an Error's message, where they could not be told from its colours.
  return hasColors() && safe === plain ? inspect(value, { ...whole, colors: true }) : safe;
}
