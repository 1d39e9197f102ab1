// The history's plots. Each marks the station's outages in red, and the service's downtime in grey.

import { h } from "./dom.js";
import { language, seconds } from "./language.js";
import { colour } from "./layers.js";

const HEIGHT_PX = 120, SHORTEST_S = 3600, DAY_S = 86400, STRIP = 1000;
export const format = (options) => {
  const formatter = new Intl.DateTimeFormat(language, { ...options, hourCycle: "h23" });
  return (time_s) => formatter.format(time_s * 1000);
};
export const clock = format({ hour: "2-digit", minute: "2-digit" });
export const day = format({ day: "numeric", month: "short" });
export const dayAndClock = (time_s) => `${day(time_s)} ${clock(time_s)}`;

/** The times that an answer is drawn over: a young history is not squeezed into a corner. */
export function extent({ since, until }) {
  return [Math.min(seconds(since), seconds(until) - SHORTEST_S), seconds(until)];
}

const spans = (history, list) => list.map(({ start, end }) => [seconds(start), seconds(end ?? history.until)]);

/** A bar of a station's availability in each step, under the service's downtime. */
export function strip(history, availabilities, label) {
  const [first_s, last_s] = extent(history), start_s = seconds(history.start);
  const x = (time_s) => Math.round((STRIP * (Math.min(time_s, last_s) - first_s)) / (last_s - first_s));
  const box = ([from_s, to_s]) => `M${x(from_s)} 0H${Math.max(x(to_s), x(from_s) + 4)}v1H${x(from_s)}z`;
  const steps = (test) => availabilities.flatMap((share, index) => (share != null && test(share)
    ? [[Math.max(start_s + index * history.step_s, seconds(history.since)), start_s + (index + 1) * history.step_s]] : []));
  const layers = { good: steps((share) => share === 1), warn: steps((share) => share < 1 && share >= 0.5),
    bad: steps((share) => share < 0.5), idle: spans(history, history.downtime) };
  return h("svg", { class: "strip", viewBox: `0 0 ${STRIP} 1`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    Object.entries(layers).map(([tone, boxes]) => boxes.length > 0 && h("path", { class: tone, d: boxes.map(box).join("") })));
}

const wanted = new Map();

/** `lines` are { label, values, colour, isFilled }. `text` words a value, and `top` fixes the scale. */
export function plot(name, history, lines, text, top = null) {
  wanted.set(name, { history, lines, text, top });
  document.querySelector(`history-plot[data-name="${name}"]`)?.draw();
  return h("history-plot", { "data-name": name });
}

// uPlot draws in a shadow root, which the page's refresh does not see and so leaves alone.
customElements.define("history-plot", class extends HTMLElement {
  #chart; #shown; #labels; #holder;
  #resizing = new ResizeObserver(() => this.#chart?.setSize(this.#size));

  get #size() {
    return { width: this.clientWidth, height: HEIGHT_PX };
  }

  connectedCallback() {
    const sheets = ["vendor/uplot/uPlot.min.css", "history.css"].map((name) => h("link", { rel: "stylesheet", href: `console/${name}` }));
    this.attachShadow({ mode: "open" }).append(...sheets, (this.#holder = h("div")));
    this.#resizing.observe(this);
    this.draw();
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
    this.#chart?.destroy();
  }

  draw() {
    const asked = wanted.get(this.dataset.name), { history, lines } = asked;
    if (history === this.#shown?.history) return;
    this.#shown = asked;
    const labels = String(lines.map((line) => line.label)), start_s = seconds(history.start);
    const data = [lines[0].values.map((_, index) => start_s + (index + 0.5) * history.step_s), ...lines.map((line) => line.values)];
    if (labels === this.#labels) return this.#chart.setData(data);
    this.#labels = labels;
    this.#chart?.destroy();
    this.#chart = new uPlot(this.#options(asked), data, this.#holder);
  }

  #options({ lines, text, top }) {
    const axis = { stroke: colour("quiet"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false }, font: "11px system-ui", gap: 5 };
    const tick = (time_s) => (clock(time_s) === "00:00" ? day(time_s) : clock(time_s));
    const range = () => {
      const { history } = this.#shown, [first_s, last_s] = extent(history), start_s = seconds(history.start);
      return [first_s, start_s + Math.ceil((last_s - start_s) / history.step_s) * history.step_s];
    };
    return {
      ...this.#size,
      padding: [8, 18, 0, 0],
      cursor: { y: false, drag: { x: false, setScale: false } },
      scales: { x: { range }, y: { range: (_, low, high) => [Math.min(low ?? 0, 0), top ?? (high * 1.1 || 1)] } },
      axes: [
        { ...axis, size: 22, space: 62, incrs: [600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S, 2 * DAY_S], values: (_, ticks) => ticks.map(tick) },
        { ...axis, size: 40, space: 22, values: (_, ticks) => ticks.map((value) => value.toLocaleString(language)) },
      ],
      series: [
        { label: " ", value: (_, time_s) => (time_s == null ? "" : dayAndClock(time_s - this.#shown.history.step_s / 2)) },
        ...lines.map(({ label, colour: stroke, isFilled }) => ({
          label, stroke, width: 1.5, value: (_, value) => (value == null ? "" : text(value)),
          ...(isFilled ? { fill: stroke, width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [1, Infinity] }) } : { points: { size: 3, fill: stroke, space: 4 } }),
        })),
      ],
      hooks: { draw: [(chart) => this.#shade(chart)] },
    };
  }

  #shade(chart) {
    const { ctx: pen, bbox: { left, top, width, height } } = chart, { history } = this.#shown;
    const x = (time_s) => Math.max(chart.valToPos(time_s, "x", true), left);
    pen.save();
    for (const [list, paint] of [[history.outages, `${colour("bad").trim()}66`], [history.downtime, `${colour("idle").trim()}80`]]) {
      pen.fillStyle = paint;
      for (const [from_s, to_s] of spans(history, list)) {
        pen.fillRect(Math.min(x(from_s), left + width - 2), top, Math.max(x(to_s) - x(from_s), 2), height);
      }
    }
    pen.restore();
  }
});
