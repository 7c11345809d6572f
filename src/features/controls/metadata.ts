import type { Payload } from "../../capnp/capability/payload.js";
import type { Codec } from "../../capnp/wire/layout.js";
import { CallExtras, ExtendedCallParams, type SpanContext } from "../../generated/call-extras.js";
import { CallParams, CallResults, CallResults$Pipeline, JsRpcTarget } from "../../generated/js-rpc.js";
import type { SentCall } from "../../jsrpc/jsvalue/exchange.js";
import type { Metadata } from "../../options/call-settings.js";
import type { Limits } from "../../options/limits.js";
import { overLimit } from "../../options/wire-limits.js";

// workerd has a field for the caller's span and none for metadata. Here that field is the entry `traceparent`.

const TRACE_PARENT = /^00-([\da-f]{16})([\da-f]{16})-([\da-f]{16})-([\da-f]{2})$/;
/** What a name or a value costs beyond its text, so that the limit also bounds their number. */
const OVERHEAD = 16;

/** The error for metadata that is over the limit, if it is. */
export function metadataFault(metadata: Metadata, { maxMetadataBytes }: Limits): RangeError | undefined {
  const size = metadata.reduce((sum, [name, value]) => sum + name.length + value.length + 2 * OVERHEAD, 0);
  if (size <= maxMetadataBytes) return undefined;
  return new RangeError(overLimit("A call's metadata", "maxMetadataBytes", maxMetadataBytes));
}

class ExtendedTarget extends JsRpcTarget {
  static readonly #call = { ...JsRpcTarget.methods.call, params: ExtendedCallParams, results: CallResults };

  callExtended(params: ExtendedCallParams.Init): SentCall {
    return this.$call(ExtendedTarget.#call, params, undefined, CallResults$Pipeline.of);
  }
}

/** `target` is borrowed. */
export function callWithMetadata(target: JsRpcTarget, params: CallParams.Init, metadata: Metadata): SentCall {
  const callerSpanContext = spanOf(metadata.find(([name]) => name === "traceparent")?.[1] ?? "");
  const extended = { ...params, callerSpanContext, extension: { metadata: metadata.flat() } };
  return target.$as(ExtendedTarget).callExtended(extended as ExtendedCallParams.Init);
}

/** Most calls have no pointers beyond those of CallParams, and nothing need be built for them. */
const EXTRAS_IF_ANY: Codec<CallExtras | undefined, never> = {
  ...CallExtras,
  read: (reader) => (reader.pointerCount > CallParams.pointerCount ? CallExtras.read(reader) : undefined),
};

/** Undefined for none. Throws for more than the limit. */
export function readMetadata(params: Payload, limits: Limits): Metadata | undefined {
  const extras = params.read(EXTRAS_IF_ANY);
  const metadata = extras && metadataIn(extras);
  const fault = extras?.extension && metadata && metadataFault(metadata, limits);
  if (fault) throw fault;
  return metadata;
}

export function metadataIn({ extension, callerSpanContext }: CallExtras): Metadata | undefined {
  if (!extension) {
    const traceParent = callerSpanContext && traceParentOf(callerSpanContext);
    return traceParent ? [["traceparent", traceParent]] : undefined;
  }
  const texts = extension.metadata;
  const metadata: [string, string][] = [];
  for (let index = 0; index + 1 < texts.length; index += 2) metadata.push([texts[index], texts[index + 1]]);
  return metadata;
}

function spanOf(traceParent: string): SpanContext.Init | undefined {
  const [high, low, spanId, flags] = (TRACE_PARENT.exec(traceParent) ?? []).slice(1).map((hex) => BigInt(`0x${hex}`));
  return spanId ? { traceId: { high, low }, spanId, traceFlags: { flags: Number(flags) } } : undefined;
}

function traceParentOf(span: SpanContext): string | undefined {
  if (span.which !== "spanId" || !span.traceId) return undefined;
  const hex = (value: bigint | number, digits: number): string => value.toString(16).padStart(digits, "0");
  // A Worker sends its span only while it is being traced.
  const flags = span.traceFlags?.which === "flags" ? span.traceFlags.flags : 1;
  return `00-${hex(span.traceId.high, 16)}${hex(span.traceId.low, 16)}-${hex(span.spanId, 16)}-${hex(flags, 2)}`;
}
