import type { Codec } from "../wire/layout.js";
import type { Capability } from "./capability.js";
import { lend } from "./client.js";
import type { PipelinePath } from "./payload.js";
import type { PipelineSource } from "./pending-call.js";

/** Nearly every path is one step long, and these spare it an array. */
const FIRST_STEPS: PipelinePath[] = [[0], [1], [2], [3]];

/** For generated code, which adds a getter for each field: a struct in results that have not arrived yet. */
export class StructPipeline {
  declare protected readonly $source: PipelineSource;
  declare protected readonly $path: PipelinePath;
  declare protected $codecs: readonly Codec<unknown, never>[];

  constructor(source: PipelineSource, path: PipelinePath) {
    this.$source = source;
    this.$path = path;
  }

  protected $pathTo(index: number): PipelinePath {
    return (this.$path.length === 0 && FIRST_STEPS[index]) || [...this.$path, index];
  }

  /** Borrowed from the call. */
  protected $capability(index: number): Capability {
    return lend(this.$source.capabilityAt(this.$pathTo(index)));
  }

  protected $codec<Value, Init>(index: number): Codec<Value, Init> {
    return this.$codecs[index] as Codec<Value, Init>;
  }
}
