// Package boxfont lets a browser test measure a layout without depending on the
// machine's fonts. It makes a font that draws every character as the same box.
package boxfont

import (
	"encoding/base64"
	"fmt"
)

// Script is a JavaScript function of a window and a callback. It sets all of the
// window's text in the font while the callback runs, and returns what that returns.
// It fetches nothing, so it works under any content security policy.
func Script() string {
	return fmt.Sprintf(script, base64.StdEncoding.EncodeToString(trueType()))
}

const script = `((view, measure) => {
  const font = new view.FontFace("Boxes", view.Uint8Array.from(atob(%q), (c) => c.charCodeAt(0)));
  if (font.status !== "loaded") throw new Error("the browser refuses the box font");
  const sheet = new view.CSSStyleSheet();
  // Without geometric precision, the machine's settings for hinting round each width.
  sheet.replaceSync("* { font-family: Boxes !important; text-rendering: geometricPrecision !important }");
  view.document.fonts.add(font);
  view.document.adoptedStyleSheets.push(sheet);
  try {
    return measure();
  } finally {
    view.document.adoptedStyleSheets.pop();
    view.document.fonts.delete(font);
  }
})`
