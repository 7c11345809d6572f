const symbols = Symbol as { dispose?: symbol; asyncDispose?: symbol };

// Where the runtime lacks these, users still need a key for their disposers. Compilers of `using` agree on this one.
symbols.dispose ??= Symbol.for("Symbol.dispose");
symbols.asyncDispose ??= Symbol.for("Symbol.asyncDispose");

export const dispose: typeof Symbol.dispose = Symbol.dispose;
export const asyncDispose: typeof Symbol.asyncDispose = Symbol.asyncDispose;
