// Numbers, times and lists, for people.
import { el } from "./dom.js";

export const number = (n) => n.toLocaleString("en");

export const count = (n, noun, plural = `${noun}s`) => `${number(n)} ${n === 1 ? noun : plural}`;

export function span(from, until) {
  const seconds = Math.max(0, new Date(until) - new Date(from)) / 1000;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

// clock is in the reader's time zone, and gives the date unless that is today's.
export function clock(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  const element = el("time", date.toLocaleString("en-GB", { dateStyle: today ? undefined : "medium", timeStyle: "medium" }));
  element.dateTime = element.title = time;
  return element;
}

export const name = (text) => el("bdi.name", text);

export const more = ({ items, total }) => total > items.length && ` and ${number(total - items.length)} more`;

export const list = (excerpt, each = name) => [excerpt.items.map((item, i) => [i > 0 && ", ", each(item)]), more(excerpt)];

// prose sets what is between backticks as a command.
export const prose = (text) => text.split("`").map((part, i) => (i % 2 ? el("code", part) : part));
