import * as workers from "cloudflare:workers";
import { defineService } from "./service.js";
import { measure } from "./workloads.js";

export const { Service } = defineService(workers);

export default {
  async fetch(request, { SERVICE }) {
    const stub = await SERVICE.target();
    return Response.json(await measure({ binding: SERVICE, stub }, await request.json()));
  },
};
