"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222"];

// Labels only ever reach the page as text nodes or attribute values.
function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
  return node;
}

// The table
const body = byId("table").tBodies[0];
const rows = [...body.rows];
const headings = [...byId("table").tHead.rows[0].cells];
const choices = ["filter-sex", "filter-period", "filter-grade"].map(byId);

function filter() {
  const words = byId("filter").value.trim().toLowerCase();
  for (const row of rows) {
    const names = [row.cells[0].textContent, row.dataset.area, row.dataset.group];
    row.hidden = !names.some((name) => name.toLowerCase().includes(words)) ||
      choices.some((choice, i) => choice.value && row.cells[i + 1].textContent !== choice.value);
  }
  byId("count").value = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
}

function sort(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = heading.classList.contains("n");
  const keyed = rows.map((row) => [row.cells[heading.cellIndex].textContent, row]);
  const number = (text) => Number(text.replaceAll(",", ""));
  keyed.sort(([a], [b]) => (a === "") - (b === "") || sign * (numeric ? number(a) - number(b) : a.localeCompare(b)));
  body.replaceChildren();
  for (const [, row] of keyed) body.append(row);
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

for (const control of [byId("filter"), ...choices]) control.addEventListener("input", filter);
for (const heading of headings) heading.addEventListener("click", () => sort(heading));
filter();

addEventListener("beforeprint", () => {
  for (const list of document.querySelectorAll("details")) list.open ||= list.querySelectorAll("li").length < 200;
});

// One area
function ticks(low, high, least) {
  const rough = Math.max((high - low) / 6, least), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough), found = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) found.push(Number((i * step).toPrecision(6)));
  return found;
}

function chart(caption, xLabel, yLabel, lines, logarithmic) {
  const points = lines.flatMap((line) => line.values.map((y, i) => [line.start + i, y])).filter(([, y]) => y > 0);
  if (!points.length) return;
  const warp = logarithmic ? Math.log : (y) => y;
  const xs = points.map(([x]) => x), ys = points.map(([, y]) => y);
  const [x0, x1] = [Math.min(...xs) - 0.5, Math.max(...xs) + 0.5];
  const pad = logarithmic ? 1.25 : 1.02;
  const [y0, y1] = [Math.min(...ys) / pad, Math.max(...ys) * pad];
  const X = (x) => 58 + (372 * (x - x0)) / (x1 - x0);
  const Y = (y) => 250 - (240 * (warp(Math.min(Math.max(y, y0), y1)) - warp(y0))) / (warp(y1) - warp(y0));

  const figure = add(byId("charts"), "figure");
  add(figure, "figcaption", {}, caption);
  const svg = figure.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  for (const [name, value] of [["viewBox", "0 0 450 296"], ["role", "img"], ["aria-label", caption]]) svg.setAttribute(name, value);
  const levels = logarithmic ? [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2].filter((y) => y >= y0 && y <= y1) : ticks(y0, y1, 0.001);
  for (const y of levels) {
    add(svg, "path", { d: `M58,${Y(y)}H430`, stroke: "#e4e4e4" });
    add(svg, "text", { x: 52, y: Y(y) + 4, "text-anchor": "end" }, y);
  }
  for (const x of ticks(x0, x1, 1)) add(svg, "text", { x: X(x), y: 268, "text-anchor": "middle" }, x);
  add(svg, "path", { d: "M58,10V250H430", stroke: "#222", fill: "none" });
  add(svg, "text", { x: 244, y: 290, "text-anchor": "middle" }, xLabel);
  add(svg, "text", { transform: "translate(13,130) rotate(-90)", "text-anchor": "middle" }, yLabel);

  const key = add(figure, "div", { class: "key" });
  for (const { values, errors, start, colour, label, dashed } of lines) {
    const known = values.flatMap((y, i) => (y > 0 ? [i] : []));
    if (!known.length) continue;
    if (errors) {
      const edge = (i, z) => `${X(start + i)},${Y(values[i] * Math.exp(z * errors[i]))}`;
      const outline = [...known.map((i) => edge(i, 1.96)), ...known.map((i) => edge(i, -1.96)).reverse()];
      add(svg, "polygon", { points: outline.join(" "), fill: colour, opacity: 0.16 });
    }
    const d = known.map((i) => `${values[i - 1] > 0 ? "L" : "M"}${X(start + i)},${Y(values[i])}h0`).join("");
    add(svg, "path", { d, fill: "none", stroke: colour, "stroke-width": 2, "stroke-linecap": "round", "stroke-dasharray": dashed ? "5 5" : "none" });
    const entry = add(key, "span");
    add(entry, "i", { style: `color:${colour};border-top-style:${dashed ? "dashed" : "solid"}` });
    entry.append(label);
  }
}

function showArea() {
  const area = data.areas[byId("area").selectedIndex], trends = [];
  byId("area-name").textContent = area.name;
  byId("grades").replaceChildren();
  byId("charts").replaceChildren();
  for (const [sex, series] of Object.entries(area.sexes)) {
    const who = data.sexes[sex], lines = [];
    series.periods.forEach((period, i) => {
      const item = add(byId("grades"), "li", {}, `${period.label}, ${who}: `);
      add(item, "strong", { class: period.grade }, period.grade || "no grade");
      item.append(` (${period.why}). ${period.correction ?? ""}`);
      const line = { start: data.firstAge, colour: COLOURS[i % COLOURS.length], label: period.label };
      if (period.rates) lines.push({ ...line, values: period.rates, errors: period.errors });
      if (period.corrected) lines.push({ ...line, values: period.corrected, dashed: true, label: `${period.label}, corrected` });
    });
    chart(`Death rates, ${who}`, "Age (years)", "Death rate (per year, log scale)", lines, true);
    trends.push({ start: series.start, values: series.trend, colour: COLOURS[trends.length + 2], label: who });
  }
  chart("Dying between 95 and 100", "Year", "Probability of dying at 95-99", trends, false);
}

for (const area of data.areas) add(byId("area"), "option", { value: area.label }, area.name);
byId("area").addEventListener("change", showArea);
body.addEventListener("click", (event) => {
  if (!event.target.closest("a")) return;
  byId("area").value = event.target.closest("tr").dataset.area;
  showArea();
});
showArea();
