import { generateKeyPairSync, randomBytes, sign, X509Certificate } from "node:crypto";

// Just enough DER to issue X.509 certificates, so that no key is committed and no openssl is needed.

function der(tag: number, ...parts: Uint8Array[]) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const hex = (text: string) => Buffer.from(text, "hex");
const sequence = (...parts: Uint8Array[]) => der(0x30, ...parts);
const oid = (text: string) => der(6, hex(text));
const nameOf = (name: string) => sequence(der(0x31, sequence(oid("550403"), der(12, Buffer.from(name)))));
const days = (count: number) =>
  der(0x18, Buffer.from(new Date(Date.now() + count * 86_400_000).toISOString().replace(/[-:T]|\.\d+/g, "")));

const ECDSA_WITH_SHA256 = sequence(oid("2a8648ce3d040302"));
const IS_AUTHORITY = sequence(oid("551d13"), der(4, sequence(der(1, hex("ff")))));

function issue(name: string, issuer?) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const names = sequence(oid("551d11"), der(4, sequence(der(0x82, Buffer.from(name)), der(0x87, hex("7f000001")))));
  const signed = sequence(
    der(0xa0, der(2, hex("02"))),
    der(2, hex("01"), randomBytes(8)),
    ECDSA_WITH_SHA256,
    nameOf(issuer?.name ?? name),
    sequence(days(-1), days(1)),
    nameOf(name),
    publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, sequence(issuer ? names : IS_AUTHORITY)),
  );
  const signature = der(3, hex("00"), sign("sha256", signed, issuer?.key ?? privateKey));
  return {
    cert: new X509Certificate(sequence(signed, ECDSA_WITH_SHA256, signature)).toString(),
    key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
  };
}

/** A new authority. What it issues is good for that name and for 127.0.0.1. */
export function authority(name: string) {
  const { cert, key } = issue(name);
  return { ca: cert, issue: (subject: string) => issue(subject, { name, key }) };
}
