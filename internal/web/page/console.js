// Asks the console for its state each second, with what the reader has selected.
import { el, fill } from "./dom.js";
import { showFigures, showHealth } from "./overview.js";
import { lists } from "./rows.js";
import { number } from "./words.js";

const every = 1000;
const patience = 4000; // ms for which an answer is awaited

const selection = new URLSearchParams();
let state; // the last one heard
let heardAt = 0;
let asking; // aborts the request under way
let timer;

function showList(id, { row, empty }) {
  const section = document.getElementById(id);
  const { items, offset, size, total } = state[id];
  const filtered = [...section.querySelectorAll("input, select")].some((control) => control.value);
  fill(section.querySelector(".rows"), items.map((item) => row(item, state)));

  const note = section.querySelector(".empty");
  note.hidden = total > 0;
  fill(note, !state.read ? "Not known yet." : filtered ? "Nothing matches." : empty);

  const footer = section.querySelector("footer");
  footer.hidden = total <= size && !footer.contains(document.activeElement);
  fill(footer.querySelector(".range"), total > 0 && `${number(offset + 1)}–${number(offset + items.length)} of ${number(total)}`);
  // A button that was disabled outright would drop the focus.
  const [previous, next] = footer.querySelectorAll("button");
  previous.ariaDisabled = offset === 0;
  next.ariaDisabled = offset + size >= total;
}

function show() {
  showHealth(state);
  showFigures(state);
  for (const [id, list] of Object.entries(lists)) showList(id, list);
  const kinds = document.querySelector("select[name=kind]");
  if (kinds.length === 1) kinds.append(...state.kinds.map((kind) => el("option", kind)));
  fill(document.getElementById("feed-note"), selection.has("until") ? "New events wait on the first page."
    : state.kept < state.events && `The newest ${number(state.kept)} of ${number(state.events)}.`);
}

// doubt takes back whatever the page last said of the deployment's health.
function doubt(level, title, detail) {
  showHealth({ deployment: state?.deployment, read: state?.read, current: false, level, concerns: [{ level, title, detail }] });
}

async function refresh() {
  clearTimeout(timer);
  asking?.abort();
  const mine = (asking = new AbortController());
  const deadline = setTimeout(() => mine.abort(), patience);
  let refusal;
  try {
    // The page's own address may hold a password, which fetch refuses.
    const response = await fetch(new URL(`state?${selection}`, location.origin + location.pathname), { signal: mine.signal });
    if (!response.ok) throw new Error((refusal = await response.text()));
    state = await response.json();
    heardAt = Date.now();
    show();
  } catch {
    if (asking === mine) doubt("problem", "The console does not answer", refusal ? `It said: ${refusal.trim()}.` : "Check that `ehrshare console` is running. This page keeps trying.");
  }
  clearTimeout(deadline);
  if (asking === mine) timer = setTimeout(refresh, every);
}

function turnTo(id, offset) {
  selection.set(`${id}-offset`, offset);
  if (id === "feed" && offset === 0) selection.delete("until");
  else if (id === "feed" && !selection.has("until")) selection.set("until", state.feed.items[0].position);
  refresh();
}

for (const id of Object.keys(lists)) {
  const section = document.getElementById(id);
  section.append(document.getElementById("pager").content.cloneNode(true));
  for (const control of section.querySelectorAll("input, select")) {
    control.autocomplete = "off"; // a value put back after a reload would not be in the selection
    control.addEventListener("input", () => {
      selection.set(control.name, control.value);
      turnTo(id, 0);
    });
  }
  for (const button of section.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      if (button.ariaDisabled !== "true") turnTo(id, state[id].offset + button.dataset.turn * state[id].size);
    });
  }
}

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.matches("input, select")) return;
  event.preventDefault();
  document.querySelector("input[name=feed]").focus();
});

// Browsers hold back the timers of a hidden tab, and of a machine that sleeps.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (Date.now() - heardAt > patience) doubt("unknown", "Catching up", "This page has been asleep.");
  refresh();
});

refresh();
