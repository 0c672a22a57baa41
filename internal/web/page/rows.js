// One row of each list. None holds a control, so replacing a row never takes the focus away.
import { el } from "./dom.js";
import { clock, count, list, more, name, number, span } from "./words.js";

function stages(r) {
  const round = r.round;
  const shared = round && round.version !== r.version && `, with version ${round.version}`;
  return [
    { title: r.revoked.total ? "Revoked" : "New version", done: true, note: clock(r.time) },
    { title: "Broadcasts", done: r.broadcast === r.functions, part: r.broadcast / r.functions, note: r.functions ? `${number(r.broadcast)} of ${count(r.functions, "function")}` : "none needed" },
    { title: "Update key", done: r.update_key, note: r.update_key ? "at the cloud" : "waiting" },
    {
      title: "Re-encryption", done: Boolean(round) && round.done === round.total, part: round && round.done / round.total,
      note: round ? [`${number(round.done)} of ${count(round.total, "batch", "batches")}`, shared] : "waiting",
    },
    { title: "Old copies deleted", done: Boolean(r.deleted), note: r.deleted ? `after ${span(r.time, r.deleted)}` : "waiting" },
  ];
}

function track(r) {
  const all = stages(r);
  const active = all.findIndex((stage) => !stage.done);
  return el("ol.track", all.map((stage, i) => {
    const bar = el("progress");
    bar.value = stage.done ? 1 : stage.part || 0;
    bar.setAttribute("aria-label", stage.title);
    return el(`li.${stage.done ? "done" : i === active ? "active" : "ahead"}`, bar, el("b", stage.title), el("span.soft", stage.note));
  }));
}

function revocation(r, state) {
  const what = r.revoked.total ? list(r.revoked, (right) => [name(right.function), " from ", name(right.institution)]) : "New keys, and no right revoked";
  return el("li.revocation",
    el("div.about",
      el("span.version", `v${r.version}`),
      el("p", what, el("span.soft", " · by ", el("bdi", r.by), r.reason && [" · ", el("q", el("bdi", r.reason))])),
      r.deleted ? el("span.badge.good", "Complete") : el("span.badge.busy", `Under way for ${span(r.time, state.now)}`)),
    track(r));
}

function right({ institution, functions }) {
  return el("tr", el("td", name(institution)),
    el("td", functions.items.map((f) => [el("bdi.chip", f), " "]), el("span.soft", functions.total ? more(functions) : "none")));
}

function holder(h, state) {
  const share = el("progress");
  share.value = h.records / state.stock.records || 0;
  share.setAttribute("aria-label", "Share of all records");
  return el("tr",
    el("td", name(h.holder), h.removed && [" ", el("span.badge", "Removed")], share),
    el("td.number", number(h.records)),
    el("td.number", h.waiting ? el("span.badge.warn", `${number(h.waiting)}, for ${span(h.since, state.now)}`) : el("span.soft", "none")));
}

const claims = {
  exposed: (f) => [" can work out ", list(f.columns)],
  "read-off": (f) => [" can likely read off a patient's ", list(f.columns)],
  decoded: (f) => [" can likely decode a patient's ", list(f.columns)],
  rebuilt: (f) => [" can rebuild the revoked ", name(f.rebuilt)],
  ineffective: (f) => [" has lost ", name(f.rebuilt), ", but can rebuild it"],
};

function finding(f) {
  const claim = claims[f.kind]?.(f) ?? [" has a finding on ", name(f.function)];
  const occasion = f.kind === "ineffective" ? "Revoked" : [el("bdi", f.function), f.forced ? " was granted by force" : " was granted"];
  return el("li.finding",
    el(f.stands ? "span.badge.warn" : "span.badge", f.kind),
    el("p", name(f.institution), claim, f.from.total > 0 && [" from ", list(f.from)],
      el("span.soft", " · ", occasion, " at ", clock(f.time), !f.stands && " · its rights have changed since")));
}

const tones = {
  "version-bumped": ".busy", "reencryption-completed": ".good", "records-purged": ".good", "request-denied": ".warn",
  "reencryption-failing": ".bad", "event-rejected": ".bad", "copy-refused": ".bad", rejected: ".bad",
};

function event(e) {
  return el("li.event", el("span.position.soft", e.position), clock(e.time), el("span", el(`span.badge${tones[e.kind] ?? ""}`, e.kind)), el("p", e.text), el("span.sender.soft", e.sender));
}

// Each key names a section of the page, and a list in the state.
export const lists = {
  revocations: { row: revocation, empty: "Nothing has been revoked." },
  rights: { row: right, empty: "No institution is enrolled." },
  holders: { row: holder, empty: "No holder is enrolled." },
  findings: { row: finding, empty: "The guard has found nothing." },
  feed: { row: event, empty: "There are no events yet." },
};
