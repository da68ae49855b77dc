// Draws each figure from the JSON beside it, once it is shown.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const ARRAYS = { u1: Uint8Array, u2: Uint16Array, i4: Int32Array, f4: Float32Array, f8: Float64Array };
const SCRIPTS = {}; // by name, for the figures that a script of their own draws

function draw(plot, figure) {
  return Plotly.react(plot, figure.data, { ...figure.layout, template: { layout: LOOK } }, CONFIG);
}

// Turns the arrays that page.py packs for Plotly into flat typed arrays.
function unpack(value) {
  if (value?.constructor !== Object) return value;
  if ("bdata" in value) {
    return new ARRAYS[value.dtype](Uint8Array.from(atob(value.bdata), (byte) => byte.charCodeAt(0)).buffer);
  }
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unpack(item)]));
}

function chosenRule() {
  return document.querySelector("input[name=rule]:checked")?.value;
}

function refresh() {
  for (const part of document.querySelectorAll("[data-rule]")) {
    part.hidden = part.dataset.rule !== chosenRule();
  }
  for (const block of document.querySelectorAll("figure:not([hidden] figure)")) {
    const plot = block.querySelector(".plot");
    const source = block.querySelector("script");
    if (!source) {
      Plotly.Plots.resize(plot); // The window may have changed while it was hidden.
      continue;
    }
    source.remove();
    const figure = JSON.parse(source.textContent);
    if (block.dataset.script) SCRIPTS[block.dataset.script](block, figure);
    else draw(plot, figure);
  }
}

document.addEventListener("DOMContentLoaded", refresh);
document.querySelector("nav")?.addEventListener("change", refresh);
