// @ts-check
// Draws the report. Names come from the project, so they only ever go in as text.
"use strict";

/**
 * Times are in microseconds, unless named otherwise.
 * @typedef {{name: string, kind: string, status: string, reason: string, start: number, length: number, lane: number}} Span
 * @typedef {{path: string, compiles: number, ms: number}} Header
 * @typedef {{project: string, began: number, spans: Span[], slots: number, lanes: number,
 *            critical: number[], fresh: number, headers: Header[]}} Timeline
 */

/** @type {(id: string) => HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {Timeline} */
const data = JSON.parse(byId("data").textContent ?? "");
const end = data.spans.reduce((latest, span) => Math.max(latest, span.start + span.length), 1);
const critical = data.critical.map((index) => data.spans[index]);
/** @type {Record<string, string>} */
const COLOURS = { compile: "#3f7fd0", link: "#8a5fc7", other: "#7d8794", cached: "#2f9e6e", failed: "#d5413e", "critical path": "#e8920c" };
const MOST_ROWS = 200;

/** @type {(micros: number) => string} */
function time(micros) {
  if (micros >= 6e7) return `${Math.floor(micros / 6e7)} min ${Math.floor((micros % 6e7) / 1e6)} s`;
  return micros >= 1e6 ? `${(micros / 1e6).toFixed(2)} s` : `${(micros / 1e3).toFixed(micros < 1e4 ? 1 : 0)} ms`;
}

/** @type {(parent: HTMLElement, tag: string, text?: string) => HTMLElement} */
function add(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

/** @type {(spans: Span[]) => number} */
const total = (spans) => spans.reduce((sum, span) => sum + span.length, 0);

/**
 * The first row is the heading. The last `numbers` columns are aligned right.
 * @type {(id: string, numbers: number, rows: string[][]) => void}
 */
function fill(id, numbers, rows) {
  byId(id).replaceChildren();
  rows.forEach((cells, row) => {
    const line = add(byId(id), "tr");
    cells.forEach((text, column) => {
      add(line, row ? "td" : "th", text).classList.toggle("number", column >= cells.length - numbers);
    });
  });
}

/** @type {() => void} */
function showFigures() {
  /** @type {(status: string) => number} */
  const count = (status) => data.spans.filter((span) => span.status === status).length;
  const busy = total(data.spans.filter((span) => span.lane < data.slots));
  document.title = byId("title").textContent = `Build of ${data.project}`;
  byId("when").textContent = new Date(data.began).toLocaleString();
  const figures = {
    Time: time(end),
    "Critical path": time(total(critical)),
    "Jobs at once": (busy / end).toFixed(1),
    Ran: `${count("ran")}`,
    "Cache hits": `${count("cached")} (${Math.round((100 * count("cached")) / data.spans.length)}%)`,
    Failed: `${count("failed")}`,
    "Up to date": `${data.fresh}`,
  };
  for (const [name, value] of Object.entries(figures)) {
    const figure = add(byId("figures"), "div");
    add(figure, "dt", name);
    add(figure, "dd", value);
  }
  for (const [name, colour] of Object.entries(COLOURS)) {
    const entry = add(byId("legend"), "span");
    add(entry, "i").style.background = colour;
    entry.append(name);
  }
}

/** @type {() => void} */
function showTables() {
  fill("critical", 1, [["Action", "Kind", "Time"], ...critical.map((span) => [span.name, span.kind, time(span.length)])]);
  fill("headers", 2, [["Header", "Compiles", "Time"], ...data.headers.map((h) => [h.path, `${h.compiles}`, time(h.ms * 1e3)])]);
  const filter = /** @type {HTMLInputElement} */ (byId("filter"));
  const slowest = [...data.spans].sort((a, b) => b.length - a.length);
  filter.oninput = () => {
    const wanted = filter.value.toLowerCase();
    const rows = slowest
      .map((span) => [span.name, span.kind, span.status, span.reason, time(span.length)])
      .filter((cells) => cells.join(" ").toLowerCase().includes(wanted));
    fill("actions", 1, [["Action", "Kind", "Status", "Reason", "Time"], ...rows.slice(0, MOST_ROWS)]);
    byId("shown").textContent = rows.length > MOST_ROWS ? `the slowest ${MOST_ROWS} of ${rows.length}` : `${rows.length} shown`;
  };
  filter.dispatchEvent(new Event("input"));
}

/** @type {() => void} */
function showTimeline() {
  const canvas = /** @type {HTMLCanvasElement} */ (byId("timeline"));
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const [left, top, laneHeight] = [52, 20, Math.max(6, Math.min(30, 560 / data.lanes))];
  const onPath = new Set(critical);
  let [from, width] = [0, end];
  /** @type {() => number} Pixels for each microsecond. */
  const scale = () => (canvas.clientWidth - left) / width;
  /** @type {(event: MouseEvent) => number} */
  const timeAt = (event) => from + (event.offsetX - left) / scale();

  /** @type {(span: Span, perMicro: number) => void} */
  function drawSpan(span, perMicro) {
    const x = Math.max(left, left + (span.start - from) * perMicro);
    const length = left + (span.start + span.length - from) * perMicro - x;
    if (length < 0 || span.start > from + width) return;
    const y = top + span.lane * laneHeight;
    pen.fillStyle = COLOURS[span.status] ?? COLOURS[span.kind] ?? COLOURS.other;
    pen.fillRect(x, y, length > 3 ? length - 1 : Math.max(length, 1), laneHeight - 2);
    if (length > 40 && laneHeight > 15) {
      const fits = Math.floor((length - 8) / 6.4);
      pen.fillStyle = "#fff";
      pen.fillText(span.name.length > fits ? `${span.name.slice(0, fits - 1)}…` : span.name, x + 4, y + laneHeight / 2 + 2);
    }
    if (onPath.has(span)) {
      pen.fillStyle = COLOURS["critical path"];
      pen.fillRect(x, y + laneHeight - 7, Math.max(length, 3), 5);
    }
  }

  /** @type {() => void} */
  function draw() {
    const height = top + data.lanes * laneHeight;
    width = Math.min(end, Math.max(width, 100));
    from = Math.min(end - width, Math.max(from, 0));
    canvas.style.height = `${height}px`;
    [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, height * devicePixelRatio];
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.fillStyle = getComputedStyle(byId("when")).color;
    const [perMicro, power] = [scale(), 10 ** Math.floor(Math.log10(width / 4))];
    const step = power * ([1, 2, 5].find((factor) => width / (power * factor) <= 10) ?? 10);
    for (let tick = Math.ceil(from / step) * step; tick < from + width; tick += step) {
      pen.fillRect(left + (tick - from) * perMicro, 2, 1, top - 4);
      pen.fillText(time(tick), left + (tick - from) * perMicro + 4, 12);
    }
    for (let lane = 0; lane < data.lanes && laneHeight > 11; lane++) {
      pen.fillText(lane < data.slots ? `job ${lane + 1}` : "forge", 0, top + (lane + 0.5) * laneHeight + 2);
    }
    [...data.spans, ...critical].forEach((span) => drawSpan(span, perMicro));
  }

  canvas.onwheel = (event) => {
    event.preventDefault();
    const [at, factor] = [timeAt(event), Math.exp(event.deltaY / 300)];
    [from, width] = [at - (at - from) * factor, width * factor];
    draw();
  };
  canvas.ondblclick = () => {
    width = end;
    draw();
  };
  canvas.onpointermove = (event) => {
    if (event.buttons) {
      from -= event.movementX / scale();
      draw();
    }
    const [at, lane, tip] = [timeAt(event), Math.floor((event.offsetY - top) / laneHeight), byId("tip")];
    const span = data.spans.find((s) => s.lane === lane && s.start <= at && at <= s.start + s.length + 1 / scale());
    tip.hidden = !span;
    tip.textContent = span ? `${span.kind} ${span.name}\n${span.status} in ${time(span.length)}, because ${span.reason}` : "";
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 24))}px`;
    tip.style.top = `${event.clientY + 16}px`;
  };
  canvas.onpointerleave = () => (byId("tip").hidden = true);
  addEventListener("resize", draw);
  draw();
}

showFigures();
showTables();
showTimeline();
