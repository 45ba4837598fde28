// The page's scripts are joined into one module, with this one first.
// Users' text enters the page only as textContent, never as markup.
const MOST_SVG_POINTS = 3000;
const LONGEST_NAME = 22;
const NONE = "–";
const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];

const formats = [];
const digits = (x, most) => (formats[most] ??= new Intl.NumberFormat("en", most ? { maximumSignificantDigits: most } : {})).format(x);
const whole = (x) => (x == null ? NONE : digits(Math.round(x), 0));
const percent = (x, most = 2) => (x == null || Number.isNaN(x) ? NONE : `${digits(100 * x, most)}%`);
const chance = (x) => (x == null ? NONE : x < 1e-99 ? "<1e-99" : x < 0.001 ? x.toExponential(0) : digits(x, 2));
const outOf = (calls, depth) => `${whole(calls)} of ${whole(depth)}`;
const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

// Short forms that still tell the names apart: without their middle, or else without their shared start, or else whole.
function shortNames(names) {
  const sorted = names.filter((x) => x.length > LONGEST_NAME).sort();
  let shared = 0;
  while (sorted.length > 1 && shared < sorted[0].length && sorted[0][shared] === sorted.at(-1)[shared]) shared++;
  const ways = [(x) => `${x.slice(0, 8)}…${x.slice(9 - LONGEST_NAME)}`, (x) => `…${shorten(x.slice(Math.max(shared - 6, 0)), LONGEST_NAME)}`];
  const tried = ways.map((way) => names.map((x) => (x.length > LONGEST_NAME ? way(x) : x)));
  return tried.find((short) => new Set(short).size === new Set(names).size) ?? names;
}

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text, className: className ?? "" });
}

function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, at) => {
    const row = {};
    for (const name of names) row[name] = columns[name][at];
    return row;
  });
}

const parts = {};
function unpacked(id, read = (response) => response.json()) {
  const text = document.getElementById(`packed-${id}`)?.textContent;
  if (text == null) return null;
  if (!parts[id]) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length).map((_, at) => letters.charCodeAt(at));
    parts[id] = read(new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))));
  }
  return parts[id];
}

const data = await unpacked("data");
const alleles = rowsOf(data.alleles);
shortNames(data.samples.map((x) => x.sample)).forEach((short, at) => (data.samples[at].short = short));
const calls = rowsOf(data.calls).map((call) =>
  Object.assign(call, alleles[call.allele], { name: data.samples[call.sample].sample, af: call.calls / call.depth }),
);
const isFilteredOut = (call) => call.filter !== "PASS" && call.filter !== "not_judged";
const change = (call) => `${shorten(call.ref, 12)}>${shorten(call.alt, 12)}`;
// The calls and depth of each library of a specimen, the sample's own first.
const libraries = (call) => call.replicate_calls?.split(",").map((x, at) => [Number(x), Number(call.replicate_depth.split(",")[at])]);

// Work is done in turn, so that a slow piece cannot overwrite its successor. One that has a successor is skipped.
const latest = {};
let turns = Promise.resolve();
let waiting = 0;
function inTurn(name, work) {
  latest[name] = work;
  waiting++;
  delete document.body.dataset.drawn;
  turns = turns
    .then(() => latest[name] === work && work())
    .catch((error) => {
      Object.assign($("#failure"), { hidden: false, textContent: `A part of the page could not be drawn: ${error}` });
      console.error(error);
    })
    .then(() => --waiting || (document.body.dataset.drawn = "true"));
}

const views = {};
function draw(name, datasets, settings = {}) {
  const spec = { ...data.charts[name], datasets, ...settings };
  const renderer = datasets.calls?.length > MOST_SVG_POINTS ? "canvas" : "svg";
  inTurn(name, async () => {
    views[name]?.finalize();
    views[name] = await vegaEmbed(`#${name}`, spec, { actions: false, renderer });
    await new Promise((done) => setTimeout(done));
  });
}
const parameters = (values) => Object.entries(values).map(([name, value]) => ({ name, value }));
