// Draws the scene that feeder_map.py prepares, for the chosen rule and the slider's time.

SCRIPTS.feeder_map = (block, { layout, scene }) => {
  const UNSOLVED = 0xffff;
  const INK = LOOK.font.color;
  // Loadings are in thousandths of the rating.
  const BANDS = [
    { upTo: 250, name: "up to 25 %", color: "#9ec5de", width: 2 },
    { upTo: 500, name: "up to 50 %", color: "#4a90c2", width: 2.5 },
    { upTo: 750, name: "up to 75 %", color: "#1d4f91", width: 3 },
    { upTo: 900, name: "up to 90 %", color: "#f2c230", width: 4 },
    { upTo: 1000, name: "up to 100 %", color: "#f08a1d", width: 5 },
    { upTo: Infinity, name: "over the rating", color: "#b71c1c", width: 6 },
  ];
  const UNKNOWN = { name: "no solution", color: "#9aa5b1", width: 1.5, dash: "dot" };
  const UNLOADED = { color: "#dde2e7", width: 1 };
  const bandOf = (loading) => BANDS.find((band) => loading <= band.upTo) ?? UNKNOWN;

  const { supply, unloaded, paths, stretches, nodes, chargers, ratings, rules, times } = unpack(scene);
  const size = stretches.end.length > 500 ? 0.45 : 1;

  function describe(name, loading, rating) {
    if (Number.isNaN(loading)) return name;
    const amps = `${rating.toFixed(0)} A${scene.estimated ? " (estimated)" : ""}`;
    return `${name}<br>${(loading / 10).toFixed(1)} % of ${amps}`;
  }

  function lineTraces(loadings) {
    const traces = new Map();
    for (const band of [...BANDS, ...(loadings.some(Number.isNaN) ? [UNKNOWN] : [])]) {
      const line = { color: band.color, width: band.width * size, dash: band.dash };
      // The leading gap keeps a band in the legend while no line is in it.
      traces.set(band, { name: band.name, mode: "lines", x: [null], y: [null], line, hoverinfo: "skip" });
    }
    loadings.forEach((loading, stretch) => {
      const trace = traces.get(bandOf(loading));
      for (let point = stretches.end[stretch - 1] ?? 0; point < stretches.end[stretch]; point++) {
        trace.x.push(paths.x[point]);
        trace.y.push(paths.y[point]);
      }
    });
    return [...traces.values()];
  }

  function markers(name, { x, y, text }, marker) {
    return { name, x, y, text, marker, mode: "markers", hovertemplate: `%{text}<extra>${name}</extra>` };
  }

  function chargerTrace(name, flags, wanted, color) {
    const pick = (values) => Array.from(values).filter((_, charger) => (flags[charger] ?? 0) === wanted);
    const found = { x: [null, ...pick(chargers.x)], y: [null, ...pick(chargers.y)] };
    const marker = { size: 8 * size, color, line: { color: INK, width: 1.2 * size } };
    return markers(name, { ...found, text: ["", ...pick(chargers.text)] }, marker);
  }

  function show() {
    const frame = slider.valueAsNumber;
    const rule = rules[chosenRule()] ?? { loading: [], charging: [] };
    const row = (values, width) => Array.from(values.slice(frame * width, (frame + 1) * width));
    const segments = row(rule.loading, ratings.length).map((code) => (code === UNSOLVED ? NaN : code));
    const loadings = Array.from(
      stretches.segment,
      (segment, stretch) => segments[segment] * (ratings[segment] / stretches.rating[stretch]),
    );
    const charging = row(rule.charging, chargers.text.length);
    const solved = Number.isFinite(segments[0]);
    const fullest = segments.reduce((a, b) => Math.max(a, b), 0);
    const state = segments.length ? "the power flow did not converge" : "this rule's run had ended";
    const said = solved ? `fullest line at ${(fullest / 10).toFixed(1)} %` : state;
    readout.textContent = `${times[frame]}: ${said}`;
    slider.setAttribute("aria-valuetext", times[frame]);

    const source = supply.rated
      ? { name: "transformer", text: describe(supply.name, segments[0] ?? NaN, ratings[0]) }
      : { name: "supply", text: "supply" };
    const outline = { color: INK, width: 1.2 * size };
    const data = [
      { name: "leads to no load", ...unloaded, mode: "lines", hoverinfo: "skip", line: UNLOADED },
      ...lineTraces(loadings),
      {
        x: stretches.x,
        y: stretches.y,
        text: loadings.map((loading, at) => describe(stretches.text[at], loading, stretches.rating[at])),
        mode: stretches.end.length <= 12 ? "markers+text" : "markers",
        textposition: "top center",
        textfont: { size: 12, color: "#66727f" },
        marker: { opacity: 0, size: 12 },
        cliponaxis: false,
        showlegend: false,
        hovertemplate: "%{text}<extra></extra>",
      },
      markers(source.name, { x: supply.x, y: supply.y, text: [source.text] }, {
        symbol: "square",
        size: 18,
        color: supply.rated ? bandOf(segments[0]).color : "white",
        line: { color: INK, width: 1.5 },
      }),
      markers("line node", nodes, { symbol: "diamond", size: 8 * size, color: "#b39ddb", line: outline }),
      ...(chargers.text.length
        ? [chargerTrace("charger, idle", charging, 0, "white"), chargerTrace("charger, in use", charging, 1, INK)]
        : []),
    ];
    return draw(block.querySelector(".plot"), { data, layout });
  }

  const controls = document.createElement("div");
  controls.className = "controls";
  controls.innerHTML = '<input type="range" min="0" aria-label="Time"><output></output>';
  const [slider, readout] = controls.children;
  slider.max = times.length - 1;
  slider.value = scene.start;
  block.prepend(controls);
  slider.addEventListener("input", show);
  document.addEventListener("change", (event) => event.target.name === "rule" && show());
  show();
};
