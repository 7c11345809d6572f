import * as library from "capnp-jsrpc";
import * as node from "capnp-jsrpc/node";
import { peerOver } from "./over-library.js";

export const { Service, serve, connect } = peerOver(library, node);
