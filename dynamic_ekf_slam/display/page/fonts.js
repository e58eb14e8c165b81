// A browser draws a character that none of its fonts has as an empty box, and says nothing.

const MOST_TRIED = 40;  // characters

function lackingCharacters(texts) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 24, height: 24 });
  const pen = Object.assign(canvas.getContext("2d", { willReadFrequently: true }), { font: "16px system-ui, sans-serif" });
  const drawn = character => {
    pen.clearRect(0, 0, 24, 24);
    pen.fillText(character, 2, 18);
    return pen.getImageData(0, 0, 24, 24).data.join();
  };
  const box = drawn("\u{10FFFF}"), unusual = new Set(texts.join("").match(/[^\0-\x7f]/gu));
  return [...unusual].slice(0, MOST_TRIED).filter(character => drawn(character) === box);
}
