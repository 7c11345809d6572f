export type Address = { host: string; port: number };

export function parseAddress(text: string): Address {
  const match = typeof text === "string" ? /^([^:\s]+):(\d{1,5})$/.exec(text) : null;
  if (!match || Number(match[2]) > 65535) throw new TypeError(`"${text}" is not an address. Write it as host:port.`);
  return { host: match[1], port: Number(match[2]) };
}
