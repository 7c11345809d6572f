/** No form and no simple request of a page can have this type, so a page of another origin must ask first. */
export const BATCH_TYPE = "application/vnd.capnp-jsrpc.batch";

export const USE_A_SOCKET = "Use a WebSocket for that.";
