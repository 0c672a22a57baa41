// Every string from the server enters the page here, and only ever as a text node.

// These could reorder the text around them, or hide in it.
const steering = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

export function plain(text) {
  return String(text).replace(steering, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);
}

function nodes(children) {
  return children.flat(Infinity).filter((c) => c || c === 0).map((c) => (c instanceof Node ? c : document.createTextNode(plain(c))));
}

// el("span.chip.bad", ...) makes an element. Children that are false, null or empty are left out.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  element.append(...nodes(children));
  return element;
}

// fill leaves alone the children that have not changed, so a selection or a screen reader keeps its place.
export function fill(parent, ...children) {
  const spare = [...parent.childNodes];
  const wanted = nodes(children).map((fresh) => {
    const i = spare.findIndex((old) => old.isEqualNode(fresh));
    return i < 0 ? fresh : spare.splice(i, 1)[0];
  });
  for (const old of spare) old.remove();
  wanted.forEach((node, i) => {
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
  });
}
