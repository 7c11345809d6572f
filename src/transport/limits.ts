/** Past this much unread or undelivered, the other side waits. */
export const HIGH_WATER = 1 << 20;
/** How long a closing transport keeps trying to deliver what was sent. */
export const LINGER_MS = 2000;
