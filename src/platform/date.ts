/** The nearest of `holder` and its prototypes that has a Date's methods. */
function datePrototypeOf(holder: object | null | undefined): object | undefined {
  if (!holder) return undefined;
  return Object.hasOwn(holder, "getTime") ? holder : datePrototypeOf(Object.getPrototypeOf(holder));
}

function realDate(): DateConstructor {
  // A fake is a subclass, or shares the prototype. A spy does neither, but what it gives is a real date.
  const prototype = datePrototypeOf(Date.prototype) ?? datePrototypeOf(new Date(0));
  return (prototype?.constructor ?? Date) as DateConstructor;
}

/** The runtime's own Date, whatever the global has been replaced with. */
export const RealDate: DateConstructor = /* @__PURE__ */ realDate();
