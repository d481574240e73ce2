"use strict";

const data = JSON.parse(document.getElementById("plot-data").textContent);
const arrays = data.arrays.map(
  (text) => new Float32Array(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer),
);

/** A copy of a figure, with each {array: number} replaced by that array. */
function withArrays(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(withArrays);
  if ("array" in value) return arrays[value.array];
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withArrays(item)]));
}

const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
};
const drawn = Object.entries(data.figures).map(([name, figure]) =>
  Plotly.newPlot(`plot-${name}`, { ...withArrays(figure), config }),
);
Promise.all(drawn).then(() => document.body.classList.add("drawn"));
