import { defineOwn } from "../../../clone/built-ins.js";

/** Gives a Request or a Response members that the standard constructor cannot. Its clones get them too. */
export function withMembers<Message extends Request | Response>(message: Message, members: object): Message {
  const { clone } = message;
  for (const [name, value] of Object.entries(members)) defineOwn(message, name, value, false);
  defineOwn(message, "clone", () => withMembers(Reflect.apply(clone, message, []), members), false);
  return message;
}
