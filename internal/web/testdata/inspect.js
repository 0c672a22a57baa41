// Lists what would keep a reader from seeing the page as it stands.
(() => {
  const problems = [];
  const width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) problems.push("the page scrolls sideways");

  const pixel = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  function luminance(...layers) {
    for (pixel.fillStyle of layers) pixel.fillRect(0, 0, 1, 1);
    const [r, g, b] = [...pixel.getImageData(0, 0, 1, 1).data].map((v) => ((v / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  }
  const behind = (e) => (e ? [...behind(e.parentElement), getComputedStyle(e).backgroundColor] : []);
  if (luminance(...behind(document.body)) < 0.5 !== matchMedia("(prefers-color-scheme: dark)").matches) problems.push("the colour scheme is ignored");

  for (const e of document.querySelectorAll("body *")) {
    if (!e.checkVisibility()) continue;
    const box = e.getBoundingClientRect();
    const frame = e.parentElement.closest("section, body").getBoundingClientRect();
    if (box.width && (box.left < frame.left - 1 || box.right > frame.right + 1)) problems.push(`${e.localName} "${e.textContent}" is cut off`);
    if (e.matches("input, select") && !e.ariaLabel) problems.push(`${e.name} has no label`);
    if ([...e.childNodes].some((child) => child instanceof Text && child.data.trim())) {
      const [dark, light] = [luminance(getComputedStyle(e).color), luminance(...behind(e))].sort((a, b) => a - b);
      if ((light + 0.05) / (dark + 0.05) < 4.5) problems.push(`"${e.textContent}" is too faint`);
    }
  }
  return problems.slice(0, 5).join("; ");
})()
