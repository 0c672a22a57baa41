// The top of the page: the verdict, its reasons, and the main figures.
import { el, fill, plain } from "./dom.js";
import { clock, count, number, prose, span } from "./words.js";

const byId = (id) => document.getElementById(id);

const verdicts = { well: "All is well", unknown: "Finding out", warning: "Needs a look", problem: "Needs attention" };

function outlook(s) {
  if (!s.current) return s.read ? ["What follows may be out of date. It was last confirmed at ", clock(s.read), "."] : "Nothing is confirmed yet.";
  if (s.unfinished) return `${count(s.unfinished, "revocation is", "revocations are")} under way.`;
  return s.version > 1 ? "Every revocation is complete." : "Nothing has been revoked.";
}

function services({ needed, workers_up: up, workers_down: down }) {
  return [
    needed.map((s) => el(s.up ? "li.up" : "li.down", s.name, el("span.soft", s.up ? " up" : " down"))),
    up + down > 0 && el(down ? "li" : "li.up", "workers", el("span.soft", ` ${number(up)} of ${number(up + down)}`)),
  ];
}

export function showHealth(s) {
  document.body.dataset.level = s.level;
  document.body.classList.toggle("stale", !s.current);
  document.title = plain([verdicts[s.level], s.deployment, "ehrshare"].filter(Boolean).join(" · "));
  fill(byId("deployment"), s.deployment);
  fill(byId("verdict"), verdicts[s.level]);
  fill(byId("outlook"), outlook(s));
  fill(byId("room"), s.room && ["Room on the broker: ", prose(s.room.text), "."]);
  fill(byId("freshness"), s.current ? "Live" : "Not live");
  fill(byId("services"), s.services && services(s.services));
  fill(byId("concerns"), s.concerns.map((c) => el(`li.${c.level}`, el("b", c.title), el("p", prose(c.detail)))));
}

export function showFigures(s) {
  const figure = (title, value, note) => el("div", el("dt", title), el("dd.value", s.read ? number(value) : "–"), el("dd.soft", s.read ? note : "not known yet"));
  const behind = s.batches ? `${count(s.batches.behind, "batch", "batches")} behind` : "no word of the cloud";
  fill(byId("figures"),
    figure("Version", s.version, behind),
    figure("Revocations open", s.unfinished, s.oldest ? `the oldest for ${span(s.oldest, s.now)}` : `${number(s.revocations.total)} complete`),
    figure("Rights held", s.held, count(s.institutions, "institution")),
    figure("Records", s.stock.records, s.stock.waiting ? `${number(s.stock.waiting)} erased, not purged` : "no erasure waiting"),
    figure("Findings", s.standing, s.strict ? "the guard is strict" : "the guard warns"),
    figure("Requests denied", Object.values(s.denials).reduce((a, b) => a + b, 0), "since the start"));
}
