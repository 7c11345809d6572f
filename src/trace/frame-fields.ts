import { BrokenCapability, NULL_CAPABILITY } from "../capnp/capability/capability.js";
import { Client } from "../capnp/capability/client.js";
import { AnyPointer } from "../capnp/wire/any-pointer.js";
import type { Codec } from "../capnp/wire/layout.js";
import type { Deserializer } from "../clone/deserializer.js";
import { metadataIn } from "../features/controls/metadata.js";
import { Registry } from "../features/value-types/registry.js";
import { CallExtras } from "../generated/call-extras.js";
import type { CallParams, JsValue } from "../generated/js-rpc.js";
import type { Payload } from "../generated/rpc.js";
import { decodeValue } from "../jsrpc/jsvalue/codec.js";
import { HostTag } from "../jsrpc/jsvalue/tags.js";
import type { Metadata } from "../options/call-settings.js";
import { DEFAULT_CLONE_LIMITS } from "../options/value-limits.js";
import { AS_PLAIN_DATA } from "../options/value-types.js";
import { ALL_VALUES } from "../presets/serialize.js";
import { EXTERNAL_NAMES, messageOf, showValue, truncate } from "./text.js";

/** What the params or results of one call hold. */
export interface Content {
  fields: string[];
  /** The property path of a JavaScript call. */
  path?: string;
  /** The first JavaScript value: the arguments, the result or a reason. */
  value?: unknown;
}

const MAX_VALUE_LENGTH = 300;
const MAX_METADATA_LENGTH = 80;
const MAX_LISTED = 16;
const SETTINGS = {
  enhancedErrors: true,
  sendStacks: false,
  limits: DEFAULT_CLONE_LIMITS,
  steps: { ...ALL_VALUES, types: new Registry(AS_PLAIN_DATA) },
};

/** Stands for the capability at a place in a cap table. */
class TableEntry extends BrokenCapability {
  constructor(readonly index: number) {
    super(NULL_CAPABILITY.error);
  }
}

export function listed<Item>(items: readonly Item[], show: (item: Item) => string): string {
  const more = items.length > MAX_LISTED ? `, … ${items.length - MAX_LISTED} more` : "";
  return `[${items.slice(0, MAX_LISTED).map(show).join(", ")}${more}]`;
}

/** Lists the fields that are not at their defaults. A capability shows as `#n`, its place in the cap table. */
export function readContent(payload: Payload | undefined, codec: Codec<unknown, never>): Content {
  const content: Content = { fields: [] };
  if (!payload?.content) return content;
  try {
    const caps = payload.capTable.map((_, index) => new TableEntry(index));
    const pointer = new AnyPointer(payload.content.reader, payload.content.position, caps);
    const struct = pointer.as(codec) as object;
    if ("operation" in struct) addCall(struct as CallParams, pointer, content);
    else content.fields.push(...fieldsOf(struct, content));
  } catch (thrown) {
    content.fields.push(`(unreadable: ${messageOf(thrown)})`);
  }
  return content;
}

function addCall(params: CallParams, pointer: AnyPointer, content: Content): void {
  const { operation, resultsStreamHandler } = params;
  const path =
    params.which === "methodName" ? [params.methodName] : params.which === "methodPath" ? params.methodPath : [];
  content.path = truncate(path.join("."), MAX_VALUE_LENGTH);
  content.fields.push(`path=${JSON.stringify(content.path)}`);
  if (operation.which === "callWithArgs") {
    content.value = [];
    content.fields.push(`args=${operation.callWithArgs ? showJsValue(operation.callWithArgs, content) : "[]"}`);
  } else content.fields.push(operation.which === "getProperty" ? "getProperty" : `operation=${operation.which}`);
  const metadata = metadataIn(pointer.as(CallExtras));
  if (metadata) content.fields.push(`metadata=${showMetadata(metadata)}`);
  content.fields.push(...fieldsOf(resultsStreamHandler, content));
}

function showMetadata(metadata: Metadata): string {
  const quoted = (text: string) => JSON.stringify(truncate(text, MAX_METADATA_LENGTH));
  return listed(metadata, ([name, value]) => `${quoted(name)}: ${quoted(value)}`);
}

function fieldsOf(struct: object, content: Content): string[] {
  return Object.entries(struct).flatMap(([name, value]) => {
    if (name === "which") return typeof value === "number" ? [`member=${value}`] : [];
    if (value === undefined || value === null || value === false || value === "" || value === "identity") return [];
    if (name === "ticket" && value === 0) return [];
    const shown = showField(value, content);
    return ["()", "[]", "(0 bytes)"].includes(shown) ? [] : [`${name}=${shown}`];
  });
}

function showField(value: unknown, content: Content): string {
  if (value instanceof Client) return `#${(value.$capability as TableEntry).index}`;
  if (value instanceof Uint8Array) return `(${value.length} bytes)`;
  if (value instanceof AnyPointer) return "(opaque)";
  if (Array.isArray(value)) return listed(value, (item) => showField(item, content));
  if (typeof value === "string") return JSON.stringify(truncate(value, MAX_VALUE_LENGTH));
  if (typeof value !== "object" || value === null) return String(value);
  if ("v8Serialized" in value && "externals" in value) return showJsValue(value as JsValue, content);
  return `(${fieldsOf(value, content).join(" ")})`;
}

function showJsValue({ v8Serialized, externals }: JsValue, content: Content): string {
  let shown: string;
  try {
    content.value = decodeValue(v8Serialized, SETTINGS, { read: standIn });
    shown = truncate(showValue(content.value), MAX_VALUE_LENGTH);
  } catch (thrown) {
    shown = `(${v8Serialized.length} undecodable bytes: ${messageOf(thrown)})`;
  }
  if (externals.length === 0) return shown;
  const show = (external: object & { which: string | number }) =>
    fieldsOf(external, content).join(" ") || String(external.which);
  return `${shown} externals=${listed(externals, show)}`;
}

/** A Request or Response checks the types of its parts, so streams and signals must be real ones. */
function standIn(tag: number, input: Deserializer): object | undefined {
  const named = (object: object, external: string): object => {
    EXTERNAL_NAMES.set(object, external);
    return object;
  };
  const plain = (external: string) => named({ external }, external);
  if (tag === HostTag.stub) return plain("stub");
  if (tag === HostTag.serviceStub) return plain("service stub");
  if (tag === HostTag.actorClass) return plain("Durable Object class");
  if (tag === HostTag.wrappedBinding) return plain(`wrapped binding ${showValue(input.readHostString())}`);
  if (tag === HostTag.socket) return plain("Socket");
  if (tag === HostTag.writableStream) return plain("WritableStream");
  if (tag === HostTag.readableStream) return named(new ReadableStream(), "ReadableStream");
  if (tag !== HostTag.abortSignal) return undefined;
  const aborted = input.readVarint() !== 0;
  input.readVarint();
  const reason = input.readValue();
  return aborted ? named(AbortSignal.abort(reason), "aborted signal") : named(new AbortController().signal, "signal");
}
