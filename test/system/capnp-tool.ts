import { spawnSync } from "node:child_process";

/** Runs the reference's `capnp` in `folder`, and gives its output. */
export function capnp(folder: string, commandLine: string[], input: string | Uint8Array = ""): Buffer {
  // Otherwise capnp refuses the nested unions that its own version 0.5 laid out wrongly.
  const env = { ...process.env, PWD: folder, CAPNP_IGNORE_ISSUE_344: "1" };
  const options = { cwd: folder, env, input, maxBuffer: 1 << 28 };
  const { error, status, stdout, stderr } = spawnSync("capnp", commandLine, options);
  if (error && status === null) throw new Error("Install Debian's capnproto and libcapnp-dev.", { cause: error });
  if (status !== 0) throw new Error(`capnp ${commandLine.join(" ")}: ${stderr}`);
  return stdout;
}
