import { readFileSync } from "node:fs";

/** The code blocks of one language in a Markdown file, each with the line that it starts on. */
export function samplesIn(file: string, language: string) {
  const text = readFileSync(file, "utf8");
  return [...text.matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter((match) => match[1] === language)
    .map((match) => ({ code: match[2], line: text.slice(0, match.index).split("\n").length + 1 }));
}
