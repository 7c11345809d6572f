// Records conversations between our own two ends, and replays one side, damaged, to a live server or a live client.
import { connectOver, type Options, promiseArguments, serveOver, stats, type Transport } from "../../src/index.js";
import { Inbox } from "../../src/transport/inbox.js";
import { checkCause, Dice, eventually, leftOver, tick } from "./dice.js";
import { Api, Ledger, SCENARIOS } from "./scenarios.js";

/** The frames that one end sent in each turn. */
type Flights = Uint8Array[][];

interface Recording {
  readonly scenario: string;
  readonly options: Options;
  readonly fromClient: Flights;
  readonly fromServer: Flights;
}

/** An end of a connection that keeps what it is given to send. */
class End implements Transport {
  readonly inbox = new Inbox();
  readonly sent: Uint8Array[] = [];

  send(chunk: Uint8Array): void {
    const view = new DataView(chunk.buffer, chunk.byteOffset);
    for (let at = 0, end = 0; at < chunk.length; at = end) {
      end = at + 8 + 8 * view.getUint32(at + 4, true);
      this.sent.push(chunk.slice(at, end));
    }
  }

  receive(): Promise<Uint8Array | undefined> {
    return this.inbox.receive();
  }

  close(): void {
    this.inbox.end();
  }

  async hear(frames: readonly Uint8Array[]): Promise<void> {
    if (frames.length > 0) this.inbox.push(Buffer.concat(frames));
    await tick();
  }
}

async function record(scenario: string, usesPusher: boolean): Promise<Recording> {
  // A damaged conversation rightly leaves streams unused, which is warned of.
  const features = scenario === "promises" ? [promiseArguments] : [];
  const options = { features, autogates: { "rpc-use-external-pusher": usesPusher }, onWarning: () => {} };
  const recording: Recording = { scenario, options, fromClient: [], fromServer: [] };
  const [client, server, ledger] = [new End(), new End(), new Ledger()];
  await using _served = serveOver(server, Api, { ...options, env: ledger });
  using api = connectOver<Api>(client, options);
  const played = SCENARIOS[scenario](api, ledger);
  await tick();
  while (client.sent.length > 0) {
    recording.fromClient.push(client.sent.slice());
    await server.hear(client.sent.splice(0));
    recording.fromServer.push(server.sent.slice());
    await client.hear(server.sent.splice(0));
  }
  if (!(await played)) throw new Error(`The scenario "${scenario}" fails even between two sound ends.`);
  return recording;
}

const RECORDINGS: Recording[] = [];
for (const scenario of Object.keys(SCENARIOS))
  RECORDINGS.push(await record(scenario, true), await record(scenario, false));

function mutate(dice: Dice, side: "fromClient" | "fromServer", recording: Recording): Flights {
  const flights = recording[side].map((frames) => [...frames]);
  const anyFlight = (among: Flights): Uint8Array[] => dice.pick(among.filter(({ length }) => length > 0)) ?? [];
  do {
    const frames = anyFlight(flights);
    const at = dice.below(frames.length);
    if (!frames[at]) break;
    const choice = dice.below(10);
    if (choice < 4) frames[at] = dice.scratch(frames[at], 8);
    else if (choice === 4) frames[at] = dice.damage(frames[at]);
    else if (choice === 5) frames.splice(at, 1);
    else if (choice === 6) frames.splice(at, dice.below(2), dice.pick(anyFlight(dice.pick(RECORDINGS)[side])));
    else if (choice === 7) flights.length = 1 + dice.below(flights.length);
    else {
      const frame = choice === 8 ? frames[at] : frames.splice(at, 1)[0];
      const other = dice.pick(flights);
      other.splice(dice.below(other.length + 1), 0, frame);
    }
  } while (dice.oneIn(3));
  return flights;
}

async function replay(end: End, flights: Flights, ledger: Ledger, measured: object): Promise<void> {
  await tick();
  for (const frames of flights) await end.hear(frames);
  end.inbox.end();
  await eventually(() => {
    const [open] = ledger.open;
    const sizes = stats(measured);
    if (ledger.repeated) return `${ledger.repeated} has ended twice`;
    return open
      ? `${open.what} has not ended`
      : leftOver({ ...sizes }) || (sizes.connections > 0 && "it is still connected");
  });
}

export async function run(seed: number): Promise<string> {
  const dice = new Dice(seed);
  const recording = dice.pick(RECORDINGS);
  const { scenario, options } = recording;
  const [end, ledger] = [new End(), new Ledger()];
  if (dice.oneIn(2)) {
    const served = serveOver(end, Api, { ...options, env: ledger });
    await replay(end, mutate(dice, "fromClient", recording), ledger, served);
    return end.sent.length < recording.fromServer.flat().length ? "server said less" : "server said as much";
  }
  using api = connectOver<Api>(end, options);
  let failure: Error | undefined;
  const played = ledger.track(`the caller's program "${scenario}"`, SCENARIOS[scenario](api, ledger)).catch((error) => {
    failure = error;
  });
  await replay(end, mutate(dice, "fromServer", recording), ledger, api);
  // The program itself may trip over a value of the wrong type, but the connection's end must have a proper cause.
  if ((failure as { retryable?: boolean } | undefined)?.retryable) checkCause(failure);
  return (await played) ? "client succeeded" : "client failed";
}
