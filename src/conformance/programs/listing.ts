import { KINDS } from "../portable/kinds.js";
import { type Message, type Program, partiesOf, type Step } from "../portable/program.js";

/** A program as the JavaScript that it stands for: a line for each step. */
export function listingOf(program: Program): string[] {
  const nested = new Set(program.steps.flatMap((step) => (step.op === "obtain" && step.nested ? step.as : [])));
  const inner = (name: string) => (nested.has(name) ? ".inner" : "");
  const show = (step: Step): string => {
    switch (step.op) {
      case "send": {
        const promised = step.promisedBy ? ` /* its label is a promise of ${step.promisedBy}'s */` : "";
        return `${step.on}${inner(step.on)}.${showMessage(step.message)}${promised}`;
      }
      case "obtain": {
        const { on, as, echo, after, nested } = step;
        const args = [`"${as}"`, echo, after ? `"${after}"` : nested && "undefined", nested && '"inner"'];
        return `${as} = ${on}${inner(on)}.${echo ? "echo" : "create"}(${args.filter(Boolean).join(", ")})`;
      }
      case "resolve":
        return `${step.as} = (await ${step.ref})${inner(step.ref)}.dup()`;
      case "dup":
        return `${step.as} = ${step.ref}.dup()`;
      case "dispose":
        return `${step.ref}[Symbol.dispose]()`;
      case "disposed":
        return `await the disposer of "${step.ref}"`;
      case "wait":
        return `await the result of "${step.label}"`;
      case "unblock":
        return `unblock the stream, or abort the signal, of "${step.label}"`;
      case "abandon":
        return `dispose of the promise of "${step.label}"`;
    }
  };
  const open = `${program.pipelined ? "" : "await "}server.open()`;
  const roots = partiesOf(program).map((party) => `${party} = ${party === "a" ? "the caller's own recorder" : open}`);
  return [`// ${roots.join("; ")}`, ...program.steps.map((step) => show(step) + limitOf(step))];
}

const LIMITS = { timeout: "times out", signal: "has a signal", inherited: "is cut short with its promise" };
const limitOf = (step: Step): string => ("limit" in step && step.limit ? `  // ${LIMITS[step.limit]}` : "");

function showMessage(message: Message): string {
  if (message.kind !== "forward") return KINDS[message.kind].code.replace("$", `"${message.label}"`);
  return `forward("${message.label}", ${message.target}, [${message.messages.map(showMessage).join(", ")}])`;
}
