// Users' text enters the page only as textContent, never as markup.
const PAGE_ROWS = 15;
const MOST_SVG_POINTS = 3000;
const NAMED_CONTIGS = 60;
const ROOMY_CELLS = 48;
const NONE = "–";
const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];

const whole = (x) => (x == null ? NONE : Math.round(x).toLocaleString("en"));
const digits = (x, most) => x.toLocaleString("en", { maximumSignificantDigits: most });
const percent = (x, most = 2) => (x == null ? NONE : `${digits(100 * x, most)}%`);
const chance = (x) => (x == null ? NONE : x < 1e-99 ? "<1e-99" : x < 0.001 ? x.toExponential(0) : digits(x, 2));
const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text, className: className ?? "" });
}

function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, at) => Object.fromEntries(names.map((x) => [x, columns[x][at]])));
}

async function load() {
  const { type, textContent } = $("#data");
  if (type === "application/json") return JSON.parse(textContent);
  const bytes = Uint8Array.from(atob(textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const data = await load();
const alleles = rowsOf(data.alleles);
const calls = rowsOf(data.calls).map((call) =>
  Object.assign(call, alleles[call.allele], { name: data.samples[call.sample].sample, af: call.calls / call.depth }),
);
const isFilteredOut = (call) => call.filter !== "PASS" && call.filter !== "not_judged";
const change = (call) => `${shorten(call.ref, 12)}>${shorten(call.alt, 12)}`;

// Charts are drawn one after another, so that a slow one cannot overwrite its successor.
const views = {};
let drawing = Promise.resolve();
function draw(name, datasets, settings = {}) {
  const spec = { ...data.charts[name], datasets, ...settings };
  const renderer = datasets.calls?.length > MOST_SVG_POINTS ? "canvas" : "svg";
  drawing = drawing
    .then(async () => {
      views[name]?.finalize();
      views[name] = await vegaEmbed(`#${name}`, spec, { actions: false, renderer });
    })
    .catch((error) => {
      Object.assign($("#failure"), { hidden: false, textContent: `A chart could not be drawn: ${error}` });
      console.error(error);
    });
}

// 2. What was found?

const texts = new Intl.Collator("en", { numeric: true }).compare;
const byText = (key) => (a, b) => texts(a[key] ?? "", b[key] ?? "");
const byNumber = (key) => (a, b) => (a[key] ?? 2 ** 53) - (b[key] ?? 2 ** 53);
const optional = (needed, title, key) => (needed in data.calls ? [{ title, show: (x) => x[key] ?? "", order: byText(key) }] : []);
const TEXTS = ["gene", "aa_change", "effect", "hotspot", "linked_group", "loh", "hgvs_c", "hgvs_p", "foreign"].filter((key) => key in data.calls);
const COLUMNS = [
  { title: "Sample", show: (x) => x.name, order: byText("name") },
  { title: "Place", show: (x) => `${x.chrom}:${x.pos}`, order: (a, b) => texts(a.chrom, b.chrom) || a.pos - b.pos },
  { title: "Change", show: change, order: (a, b) => texts(a.ref, b.ref) || texts(a.alt, b.alt) },
  ...optional("gene", "Gene", "gene"),
  ...optional("gene", "Protein", "aa_change"),
  ...optional("hgvs_c", "Transcript", "hgvs_c"),
  ...optional("gene", "Effect", "effect"),
  { title: "Fraction", show: (x) => percent(x.af, 3), number: "af" },
  { title: "95% interval", show: (x) => (x.af_low == null ? NONE : `${percent(x.af_low, 3)} – ${percent(x.af_high, 3)}`), number: "af_low" },
  { title: "Count", show: (x) => whole(x.calls), number: "calls" },
  { title: "Depth", show: (x) => whole(x.depth), number: "depth" },
  { title: "Background", show: (x) => (x.background != null && x.background < 1e-6 ? "<0.0001%" : percent(x.background)), number: "background" },
  { title: "q-value", show: (x) => chance(x.q_value), number: "q_value" },
  ...(calls.some((x) => x.normal_depth != null)
    ? [{ title: "In the normal", show: (x) => (x.normal_depth == null ? "" : `${whole(x.normal_calls)} of ${whole(x.normal_depth)}${x.loh ? ", LOH" : ""}`), number: "normal_calls" }]
    : []),
  { title: "Filter", show: (x) => x.filter, order: byText("filter") },
  ...optional("hotspot", "Hotspot", "hotspot"),
  ...optional("linked_group", "Linked group", "linked_group"),
  ...optional("foreign", "Looks like", "foreign"),
];
const DOWNLOADED = ["name", "chrom", "pos", "ref", "alt", "calls", "depth", "af", "af_low", "af_high", "background", "limit", "q_value", "filter", ...TEXTS];
const table = { rows: [], page: 0, order: null, selected: null };

function select() {
  const words = $("#search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const everything = $("#show-filtered").checked;
  table.rows = calls.filter((call) => {
    if (!everything && isFilteredOut(call)) return false;
    call.text ??= `${call.name} ${call.chrom}:${call.pos} ${call.ref}>${call.alt} ${call.filter} ${TEXTS.map((key) => call[key]).join(" ")}`.toLowerCase();
    return words.every((word) => call.text.includes(word));
  });
  if (table.order) table.rows.sort(table.order);
  turnTo(0);
}

function turnTo(page) {
  const first = page * PAGE_ROWS;
  const shown = table.rows.slice(first, first + PAGE_ROWS);
  table.page = page;
  $("#calls tbody").replaceChildren(...shown.map(callRow));
  $("#shown").textContent = shown.length
    ? `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(table.rows.length)}. Click a row to see why.`
    : $("#search").value ? "Nothing matches the search." : "No calls. Section 3 shows what could have been seen.";
  $("#previous").disabled = page === 0;
  $("#next").disabled = first + PAGE_ROWS >= table.rows.length;
  $("#previous").hidden = $("#next").hidden = table.rows.length <= PAGE_ROWS;
  $("#why").hidden = !shown.length;
  const chosen = Math.max(shown.indexOf(table.selected), 0);
  $("#calls tbody").children[chosen]?.click();
}

function callRow(call) {
  const row = Object.assign(element("tr"), { tabIndex: 0 });
  for (const column of COLUMNS) {
    const text = column.show(call);
    row.append(Object.assign(element("td", text, column.number && "number"), { title: text }));
  }
  row.onclick = () => {
    for (const other of all("#calls tbody tr")) other.setAttribute("aria-selected", other === row);
    explain((table.selected = call));
  };
  row.onkeydown = (event) => event.key === "Enter" && row.click();
  return row;
}

function headerCell(column) {
  const cell = element("th", "", column.number && "number");
  const order = column.order ?? byNumber(column.number);
  cell.append(element("button", column.title));
  cell.onclick = () => {
    const descending = cell.getAttribute("aria-sort") === "ascending";
    for (const other of all("#calls th")) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
    table.order = descending ? (a, b) => order(b, a) : order;
    select();
  };
  return cell;
}

function spreadsheetCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^\s*[=+@-]/.test(value) ? `'${value}` : value;
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download() {
  const lines = [["sample", ...DOWNLOADED.slice(1)], ...table.rows.map((x) => DOWNLOADED.map((key) => spreadsheetCell(x[key])))];
  const file = new Blob(lines.map((cells) => `${cells.join("\t")}\n`), { type: "text/tab-separated-values" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: "calls.tsv" }).click();
}

function explain(call) {
  const judged = call.background != null;
  const reasons = call.filter.split(";").filter((name) => name !== "PASS");
  $("#why-title").textContent = `${call.name}: ${call.chrom}:${call.pos} ${change(call)}`;
  $("#why-text").textContent = [
    `Seen in ${whole(call.calls)} of ${whole(call.depth)} fragments` +
      (judged ? `, where noise would give ${digits(call.background * call.depth, 2)}.` : "."),
    judged && `Outlying in ${whole(call.votes)} of ${whole(call.checks)} checks. The detection limit here is ${percent(call.limit)}.`,
    ...reasons.map((name) => `${name}: ${data.reasons[name] ?? "Set by the caller"}.`),
  ].filter(Boolean).join(" ");

  const counted = (name, calls, depth) => `${name} (${whole(calls)} of ${whole(depth)})`;
  const side = (name, calls, depth, rate, reach) => ({ label: counted(name, calls, depth), calls, mean: rate * depth, reach });
  const sides = [side("All", call.calls, call.depth, call.background, call.reach)];
  if (call.depth_fwd != null) {
    sides.push(
      side("Forward", call.calls_fwd, call.depth_fwd, call.background_fwd, call.reach_fwd),
      side("Reverse", call.calls - call.calls_fwd, call.depth - call.depth_fwd, call.background_rev, call.reach_rev),
    );
  }
  $("#against-noise").hidden = !judged;
  if (judged) draw("strands", { rows: sides }, { height: 34 * sides.length });

  const bars = [];
  const bar = (name, calls, depth, own = false) => {
    let label = counted(shorten(name, 18), calls, depth);
    while (bars.some((other) => other.label === label)) label += "\u200b";
    bars.push({ label, af: calls / depth, own });
  };
  bar(call.name, call.calls, call.depth, true);
  if (call.normal_depth) bar("Its normal", call.normal_calls, call.normal_depth);
  if (call.control_depth) bar("Its control", call.control_calls, call.control_depth);
  const others = data.others[call.allele];
  for (let at = 0; at < others.length; at += 3) {
    if (others[at] !== call.sample) bar(data.samples[others[at]].sample, others[at + 1], others[at + 2]);
  }
  draw("others", { rows: bars }, { height: 22 * bars.length });
}

function listHotspots({ sentence, filter }) {
  const items = sentence.map((text, at) => element("li", `${text}.`, filter[at] === "PASS" ? "found" : ""));
  $("#hotspots").replaceChildren(...items.filter((x) => x.className), ...items.filter((x) => !x.className));
}

function drawTracked() {
  const intervals = data.samples.filter((x) => x.tracked).map(({ sample, tracked }) =>
    ({ ...tracked, label: sample, kind: tracked.verdict === "detected" ? "Detected" : "Not detected" }));
  const limits = intervals.map((x) => ({ label: x.label, af: x.limit, kind: "Detection limit" }));
  $("#tracking").hidden = !intervals.length;
  if (intervals.length) draw("tracked", { intervals, rows: [...limits, ...intervals] }, { height: 20 * intervals.length });
}

function drawCourse() {
  const { rows, alleles, drawn } = data.courses[$("#patient").selectedIndex];
  $("#course-text").textContent = drawn < alleles ? `These are ${drawn} of the patient's ${whole(alleles)} alleles.` : "";
  draw("course", { rows });
}

$("#courses").hidden = !data.courses.length;
$("#patient").append(...data.courses.map((x) => element("option", x.patient)));
$("#patient").onchange = drawCourse;
if (data.courses.length) drawCourse();

// 3. What could have been missed?

function drawCoverage({ columns, times, rows, regions, samples }) {
  $("#coverage").hidden = !rows.length;
  const deepest = rows.flatMap((row) => row.cells).reduce((most, cell) => Math.max(most, cell?.[0] ?? 0), 100);
  const darkness = (depth) => Math.max(Math.log10(depth) - 1, 0) / (Math.log10(deepest) - 1);
  const shade = (depth) => `hsl(203 60% ${95 - 60 * darkness(depth)}%)`;
  const head = $("#heat").createTHead().insertRow();
  head.append(element("th"), ...columns.map((label, at) => {
    const cell = Object.assign(element("th", "", 2 * times[at] > samples ? "lost" : ""), { title: `${label}: dropped out in ${times[at]}` });
    cell.append(element("span", label));
    return cell;
  }));
  const body = $("#heat").createTBody();
  for (const { sample, dropouts, cells } of rows) {
    const name = data.samples[sample].sample;
    const title = Object.assign(element("th", name, 2 * dropouts >= regions ? "lost" : ""), { title: `${name}: ${dropouts} dropouts` });
    body.insertRow().append(title, ...cells.map((cell, at) => {
      if (!cell) return element("td");
      const [depth, lost] = cell;
      const box = Object.assign(element("td", lost ? "×" : "", lost ? "dropout" : ""), { title: `${name}, ${columns[at]}: depth ${whole(depth)}` });
      if (!lost) box.style.background = shade(depth);
      return box;
    }));
  }
  $("#heat").classList.toggle("roomy", rows.length <= ROOMY_CELLS && columns.length <= ROOMY_CELLS);
  $("#heat").style.setProperty("--cell", `${Math.min(40, 900 / columns.length)}px`);
  const steps = [10, 100, 1000, 1e4, 1e5, 1e6].filter((depth) => depth <= deepest).map((depth) => {
    const swatch = element("span", whole(depth), darkness(depth) > 0.7 ? "swatch dark" : "swatch");
    swatch.style.background = shade(depth);
    return swatch;
  });
  $("#coverage-key").append(...steps, element("span", "× dropout", "swatch dropout"));
  const cut = [[columns.length, regions, "targets"], [rows.length, samples, "samples"]].filter(([shown, of]) => shown < of);
  $("#coverage-text").textContent = cut.map(([shown, of, what]) => `Of ${whole(of)} ${what}, the ${shown} with the most dropouts are shown.`).join(" ");
}

function drawTracks(tracks, own) {
  const { size, width, contigs } = tracks;
  const bins = tracks.pos.map((pos, at) => ({ offset: at * width, place: `${contigs.name[tracks.contig[at]]}:${pos}` }));
  const series = (kind, values, shift = 0) =>
    values.map((value, at) => ({ ...bins[at], offset: bins[at].offset + shift, kind, value: value || null }));
  const toTheEnd = (rows) => [...rows, { ...rows.at(-1), offset: size }];
  const edges = rowsOf(contigs).map((x, at) => ({ ...x, length: (contigs.offset[at + 1] ?? size) - x.offset }));
  const least = [tracks.background, tracks.noise, own.map((x) => x.af)].flat().reduce((a, b) => Math.min(a, b || 1), 0.001);
  const extent = { params: [{ name: "size", value: size }, { name: "least", value: 10 ** Math.floor(Math.log10(least)) }] };
  const shown = edges.filter((x) => x.length > size / NAMED_CONTIGS);
  $("#binning").textContent = width > 1 ? `Lines are means over ${whole(width)} positions; the track file has each one.` : "";
  draw("track", {
    contigs: shown,
    lines: [...toTheEnd(series("Detection limit", tracks.limit)), ...toTheEnd(series("Background", tracks.background))],
    noise: series("Highest noise", tracks.noise, width / 2).filter((x) => x.value),
    calls: own.map((x) => ({ offset: x.offset + 0.5, value: x.af, place: `${x.chrom}:${x.pos} ${change(x)}`, kind: isFilteredOut(x) ? "Filtered out" : "Call" })),
  }, extent);
  draw("depth", { depth: toTheEnd(bins.map((bin, at) => ({ ...bin, depth: tracks.depth[at] }))) }, extent);
}

function listShallow({ count, positions, longest }) {
  const rows = rowsOf(longest).map((x) => {
    const row = element("tr");
    const numbers = [whole(x.end - x.start + 1), whole(x.depth), x.limit < 1 ? percent(x.limit) : "nothing can be seen"];
    row.append(element("td", `${x.chrom}:${x.start}-${x.end}`), ...numbers.map((text) => element("td", text, "number")));
    return row;
  });
  $("#shallow tbody").replaceChildren(...rows);
  $("#shallow").hidden = !count;
  const listed = count > rows.length ? ` (the ${rows.length} longest are listed)` : "";
  $("#shallow-text").textContent = count
    ? `${whole(positions)} of the positions, in ${whole(count)} ${count > 1 ? "stretches" : "stretch"}${listed}, are`
    : "No position is";
}

// 4. Can the model be trusted here?

function drawLibrary({ families, replicates }) {
  $("#of-families").hidden = !families?.length;
  $("#of-replicates").hidden = !replicates;
  if (families?.length) {
    draw("families", { rows: families.map((molecules, at) => ({ molecules, size: `${at + 1}${at + 1 === families.length ? "+" : ""}` })) });
  }
  if (replicates) {
    const kind = (filter) => (filter === "PASS" ? "Call" : filter.includes("replicate") ? "Replicates disagree" : "Other filter");
    const rows = replicates.points.map(([place, own, others, filter]) => ({ place, own, others, filter, kind: kind(filter) }));
    const most = rows.reduce((top, x) => Math.max(top, x.own, x.others), 0.01);
    draw("replicates", { rows, equal: [0, most].map((x) => ({ own: x, others: x })) });
  }
}

function drawModel({ spectrum, fit }) {
  const contexts = [..."ACGT"].flatMap((before) => [..."ACGT"].map((after) => `${before}_${after}`));
  const changes = rowsOf(spectrum);
  draw("spectrum", { rows: changes.map(({ change, rate }) => ({ change, rate: rate ?? 0 })) });
  draw("contexts", { rows: changes.flatMap((x) => x.contexts.map((rate, at) => ({ change: x.change, context: contexts[at], rate }))) });
  draw("fit", { rows: rowsOf({ expected: fit.expected, observed: fit.observed }) });
}

function showSample(at) {
  const sample = data.samples[at];
  const hasBackground = Boolean(sample.fit?.rows);
  for (const chooser of all("select.sample")) chooser.value = at;
  for (const part of all(".background")) part.hidden = !hasBackground;
  for (const note of all(".no-background")) note.hidden = hasBackground;
  listHotspots(sample.hotspots ?? { sentence: [], filter: [] });
  $("#shallow-part").hidden = !sample.shallow;
  if (sample.shallow) listShallow(sample.shallow);
  if (hasBackground) {
    drawTracks(sample.tracks, calls.filter((call) => call.sample === at && call.offset != null));
    drawModel(sample);
    drawLibrary(sample);
  }
}

$("#calls thead tr").append(...COLUMNS.map(headerCell));
$("#search").oninput = $("#show-filtered").onchange = select;
$("#previous").onclick = () => turnTo(table.page - 1);
$("#next").onclick = () => turnTo(table.page + 1);
$("#download").onclick = download;
for (const chooser of all("select.sample")) chooser.onchange = () => showSample(Number(chooser.value));
$("#listed").hidden = !data.samples.some((sample) => sample.hotspots);
select();
drawTracked();
drawCoverage(data.coverage);
showSample(Math.max(data.samples.findIndex((sample) => sample.fit?.rows), 0));
await drawing;
document.body.dataset.drawn = "true";
