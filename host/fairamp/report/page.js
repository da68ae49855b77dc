const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function draw(plot, figure) {
  return Plotly.react(plot, figure.data, { ...figure.layout, template: { layout: LOOK } }, CONFIG);
}

for (const block of document.querySelectorAll("figure")) {
  draw(block.querySelector(".plot"), JSON.parse(block.querySelector("script").textContent));
}
