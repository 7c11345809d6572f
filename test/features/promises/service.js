// The callee of these tests, in Node and in workerd. `name` tells one test's log from another's.
import { RpcTarget } from "cloudflare:workers";

const logs = new Map();
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const note = (name, entry) => void logs.set(name, [...(logs.get(name) ?? []), entry]);

class Notebook extends RpcTarget {
  #name;

  constructor(name) {
    super();
    this.#name = name;
  }
  note(entry) {
    note(this.#name, entry);
    return entry;
  }
  [Symbol.dispose]() {
    note(this.#name, "disposed");
  }
}

export const withMethods = (Base) =>
  class extends Base {
    log(name) {
      return logs.get(name) ?? [];
    }
    note(name, entry) {
      note(name, entry);
      return entry;
    }
    async later(value, ms = 5) {
      await pause(ms);
      return value;
    }
    same(value) {
      return value;
    }
    user(id) {
      return { id, name: `user ${id}`, friends: [id + 1, id + 2] };
    }
    fail() {
      throw new RangeError("No such user.");
    }
    notebook(name) {
      return new Notebook(name);
    }
    notebooks(name) {
      return [new Notebook(name), new Notebook(name)];
    }
    use(notebook, entry) {
      return notebook.note(entry);
    }
    download() {
      return new Blob(["tea"]).stream();
    }
    upload(stream) {
      return new Response(stream).text();
    }
    wrap(callback) {
      return { answers: [callback(1), callback(2)] };
    }
  };
