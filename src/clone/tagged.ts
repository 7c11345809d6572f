// A value of a registered type travels as the plain object `{ $jsrpcType: name, version, data }`, so that a stock Worker
// can keep it. The application's own data may have that key too, and two things tell them apart.
//
// In the bytes, we spell the key in ways that V8 reads and never writes: as UTF-8 when it is the application's own, and
// with a needless zero at the end of its length too when it is ours. Stored bytes need no more than that.
//
// A Worker that sends a value back loses the spelling. So an end that has `types` puts one more `$` before the
// application's own key, and takes any such key in V8's spelling for ours.

export const TYPE_KEY = "$jsrpcType";

/** True for `TYPE_KEY` with any number of `$` before it. */
export function isTypeKey(key: string): boolean {
  return key.charCodeAt(0) === 0x24 && /^\$+jsrpcType$/.test(key);
}
