/** A view, or a decoded value, as plain arrays and objects. It follows `like`, since a view's defaults may never end. */
export function plain(value, like) {
  if (typeof like !== "object" || like === null) return like === undefined ? undefined : value;
  if (Array.isArray(like)) return Array.from(value, (element, index) => plain(element, like[index]));
  if (Object.getPrototypeOf(like) !== Object.prototype) return like instanceof Uint8Array ? value : like;
  return Object.fromEntries(Object.keys(like).map((key) => [key, plain(value[key], like[key])]));
}
