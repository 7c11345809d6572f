import { apiOf, type Channel } from "./api.js";

/** An instance of a workflow, as it travels. */
export interface PlainInstance {
  readonly id: string;
  readonly methods: readonly string[];
}

/** The methods of a workflow that cannot be passed on as they are. */
export function workflowMethods(channel: Channel): object {
  const instanceOf = ({ id, methods }: PlainInstance): object =>
    apiOf({ kind: "other", methods, members: [["id", { kind: "value", value: id }]] }, channel.run.bind(channel), {}, [
      ["get", [id]],
    ]);
  return {
    get: async (...args: unknown[]) => instanceOf(await channel.run(["get", args])),
    create: async (...args: unknown[]) => instanceOf(await channel.run(["create", args])),
    async createBatch(...args: unknown[]) {
      const made = await channel.run<PlainInstance[] | { created: PlainInstance[] }>(["createBatch", args]);
      return Array.isArray(made) ? made.map(instanceOf) : { ...made, created: made.created.map(instanceOf) };
    },
  };
}
