/** One RPC system. The workloads call `stub` and `binding` on its client. */
export interface Peer {
  /** Resolves to the address. */
  serve(): Promise<string>;
  connect(address: string): Promise<object>;
}
