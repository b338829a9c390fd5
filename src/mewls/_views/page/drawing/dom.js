// Making elements. Text goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Clear a canvas, size it for this screen, and return a pen that works in CSS pixels. */
export function freshPen(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

/** A function that calls `draw` only when one of the values from `watch` is not what it was. */
export function whenChanged(watch, draw) {
  let seen = null;
  return () => {
    const values = watch();
    if (seen && values.every((value, i) => value === seen[i])) return;
    seen = values;
    draw();
  };
}
