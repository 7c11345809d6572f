// What strangers call. Its methods keep their arguments for a while, as one does that waits for a database.
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const withMethods = (Base) =>
  class extends Base {
    add(a, b) {
      return a + b;
    }
    async store(items) {
      await pause(8000);
      return items.length;
    }
    echo(value) {
      return value;
    }
    bytes(count) {
      return new Uint8Array(count);
    }
  };
