function realDate(): DateConstructor {
  let { prototype } = Date;
  // A fake is a subclass, or shares the prototype.
  while (!Object.hasOwn(prototype, "getTime")) prototype = Object.getPrototypeOf(prototype);
  return prototype.constructor as DateConstructor;
}

/** The runtime's own Date, whatever the global has been replaced with. */
export const RealDate: DateConstructor = /* @__PURE__ */ realDate();
