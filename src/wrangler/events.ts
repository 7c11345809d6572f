import { randomUUID } from "node:crypto";
import { RealDate } from "../platform/date.js";
import { dispose } from "../platform/dispose.js";

/** A message for a `queue` handler. */
export interface QueueMessage {
  readonly body: unknown;
  /** Default: a random one. */
  readonly id?: string;
  /** Default: now. */
  readonly timestamp?: Date | number;
  /** Default: 1. */
  readonly attempts?: number;
}

interface Outcome {
  /** `"ok"`, or `"exception"` if the handler threw. */
  outcome: string;
}

export interface ScheduledOutcome extends Outcome {
  noRetry: boolean;
}

export interface QueueOutcome extends Outcome {
  ackAll: boolean;
  explicitAcks: string[];
  retryBatch: { retry: boolean; delaySeconds?: number };
  retryMessages: { msgId: string; delaySeconds?: number }[];
}

export interface EmailOutcome extends Outcome {
  rejectReason?: string;
  forwards: { recipient: string; headers: [string, string][]; messageId: string }[];
  replies: { sender: string; raw: string; messageId: string }[];
}

/** Each runs the Worker's handler, and resolves once that and its `waitUntil` tasks have ended. */
export interface Events {
  scheduled(event?: { cron?: string; scheduledTime?: Date | number }): Promise<ScheduledOutcome>;
  queue(name: string, messages: readonly QueueMessage[]): Promise<QueueOutcome>;
  /** `raw` is the whole message, with its headers, among them `Message-ID`. */
  email(message: { from: string; to: string; raw: string | Uint8Array | ReadableStream }): Promise<EmailOutcome>;
}

/** The Worker that sends the events, as it is called. */
export interface EventSender {
  runScheduled(event: object): Promise<ScheduledOutcome & Partial<Disposable>>;
  runQueue(name: string, messages: object[]): Promise<QueueOutcome & Partial<Disposable>>;
}

export function eventsOf(sender: EventSender, senderName: string, url: string): Events {
  return {
    async scheduled(event = {}) {
      if (typeof event !== "object") throw new TypeError("scheduled() takes { cron, scheduledTime }.");
      return plain(await sender.runScheduled({ cron: event.cron ?? "", scheduledTime: dateOf(event.scheduledTime) }));
    },
    async queue(name, messages) {
      if (typeof name !== "string" || !Array.isArray(messages) || !messages.every((each) => "body" in Object(each))) {
        throw new TypeError('queue() takes the name of a queue and its messages, as in queue("jobs", [{ body }]).');
      }
      const batch = messages.map(({ id = randomUUID(), timestamp, attempts = 1, body }) => {
        return { id, timestamp: dateOf(timestamp), attempts, body };
      });
      return plain(await sender.runQueue(name, batch));
    },
    async email(message) {
      const { from, to, raw } = message ?? {};
      if (!from || !to || !raw) throw new TypeError("email() takes { from, to, raw }.");
      const query = new URLSearchParams({ format: "json", from, to });
      const init = {
        method: "POST",
        body: raw as BodyInit,
        duplex: "half",
        headers: { "MF-Route-Override": senderName },
      };
      const response = await fetch(new URL(`/cdn-cgi/local/email?${query}`, url), init);
      if (response.headers.get("content-type")?.includes("json")) return response.json();
      throw new Error(await response.text());
    },
  };
}

function dateOf(time: Date | number = RealDate.now()): Date {
  return new RealDate(Number(time));
}

function plain<T extends object>(result: T & Partial<Disposable>): T {
  result[dispose]?.();
  return Object.fromEntries(Object.entries(result)) as T;
}
