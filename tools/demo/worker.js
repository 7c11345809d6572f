import { RpcTarget, WorkerEntrypoint } from "cloudflare:workers";

class Counter extends RpcTarget {
  #count = 0;
  increment() {
    return ++this.#count;
  }
}

export default class extends WorkerEntrypoint {
  counter() {
    return new Counter();
  }

  shout(stream) {
    const upper = new TransformStream({ transform: (text, controller) => controller.enqueue(text.toUpperCase()) });
    return stream.pipeThrough(new TextDecoderStream()).pipeThrough(upper).pipeThrough(new TextEncoderStream());
  }

  async wait(signal) {
    while (!signal.aborted) await scheduler.wait(5);
    return `the Worker saw the abort: ${signal.reason}`;
  }

  async askNode() {
    return `the Worker asked its binding, and it runs on ${await this.env.NODE.runtime()}`;
  }
}
