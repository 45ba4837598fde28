// The table of calls: its filters, its selection, and the address that keeps both.
const PAGE_ROWS = 15;
const texts = new Intl.Collator("en", { numeric: true }).compare;
const byText = (key) => (a, b) => texts(a[key] ?? "", b[key] ?? "");
const byNumber = (key) => (a, b) => (a[key] ?? 2 ** 53) - (b[key] ?? 2 ** 53);
const known = (keys) => keys.filter((key) => data.calls[key]?.some((x) => x != null));
const optional = (title, key, show = (x) => x[key] ?? "") => known([key]).map(() => ({ title, show, order: byText(key) }));
const TEXTS = ["gene", "aa_change", "effect", "hotspot", "linked_group", "loh", "hgvs_c", "hgvs_p", "foreign"].filter((key) => key in data.calls);
const ORIGINS = { germline: "Germline", population: "Germline", in_normal: "Also in the normal", normal_depth: "Unknown", PASS: "Somatic" };
const origin = (call) => (call.normal_depth == null ? "" : call.filter.split(";").map((name) => ORIGINS[name]).find(Boolean) ?? "");
const COLUMNS = [
  { title: "Sample", show: (x) => data.samples[x.sample].short, full: (x) => x.name, order: byText("name") },
  { title: "Position", show: (x) => `${x.chrom}:${x.pos}`, order: (a, b) => texts(a.chrom, b.chrom) || a.pos - b.pos },
  { title: "Change", show: change, full: (x) => `${x.ref}>${x.alt}`, order: (a, b) => texts(a.ref, b.ref) || texts(a.alt, b.alt) },
  { title: "Filter", show: (x) => x.filter + (x.replicate_calls ? " (joint)" : ""), order: byText("filter") },
  { title: "VAF", show: (x) => percent(x.af, 3), number: "af" },
  ...known(["normal_depth"]).map(() => ({ title: "Origin", show: origin, order: (a, b) => texts(origin(a), origin(b)) })),
  ...optional("Gene", "gene"),
  ...optional("Protein", "aa_change"),
  { title: "Alt reads", show: (x) => whole(x.calls), number: "calls" },
  { title: "Depth", show: (x) => whole(x.depth), number: "depth" },
  ...optional("This library", "replicate_calls", (x) => (x.replicate_calls ? outOf(...libraries(x)[0]) : "")),
  ...optional("Hotspot", "hotspot"),
  ...optional("In the normal", "normal_depth", (x) => (x.normal_depth == null ? "" : outOf(x.normal_calls, x.normal_depth) + (x.loh ? ", LOH" : ""))),
  ...optional("Came from", "foreign"),
  ...optional("Effect", "effect"),
  ...optional("Transcript", "hgvs_c"),
  { title: "95% interval", show: (x) => (x.af_low == null ? NONE : `${percent(x.af_low, 3)} – ${percent(x.af_high, 3)}`), number: "af_low" },
  { title: "Background", show: (x) => (x.background != null && x.background < 1e-6 ? "<0.0001%" : percent(x.background)), number: "background" },
  { title: "q-value", show: (x) => chance(x.q_value), number: "q_value" },
  ...optional("Linked group", "linked_group"),
];
const DOWNLOADED = [
  ...["name", "chrom", "pos", "ref", "alt", "calls", "depth", "af", "af_low", "af_high", "background", "limit", "q_value", "filter", ...TEXTS],
  ...["calls_fwd", "calls_rev", "depth_fwd", "depth_rev"],
  ...known(["family_calls", "family_depth", "duplex_calls", "duplex_depth", "replicate_calls", "replicate_depth", "normal_calls", "normal_depth"]),
];
const FILTERS = { search: "#search", only: "#only-sample", gene: "#only-gene", from: "#least", to: "#most" };
const table = { rows: [], page: 0, order: null, selected: null, terms: null };
const genesOf = (call) => call.gene?.split("|") ?? [];

// The other ways in which people write a protein change: by its codon alone, and a deletion by its range.
function shortForms(change) {
  return change.split("+").flatMap((part) => {
    const [first, last = first] = part.match(/\d+/g)?.map(Number) ?? [];
    const codons = Array.from({ length: Math.min(last - first + 1, 100) || 0 }, (_, at) => String(first + at));
    const range = first === last ? first : `${first}-${last}`;
    return [part, `p.${part}`, `${part[0]}${first}`, ...codons, ...(part.includes("del") ? [`del${range}`, `${range}del`] : [])];
  });
}

// What a word must equal, if it equals any call's: so A1 is not A10, and chr1:80 not chr1:800.
function termsOf(call) {
  const proteins = call.aa_change?.split("|") ?? [];
  const named = genesOf(call).flatMap((gene, at) => {
    const forms = proteins[at] ? [proteins[at], ...shortForms(proteins[at])] : [];
    return [gene, ...forms.filter((x) => Number.isNaN(Number(x))), ...forms.map((x) => `${gene}:${x}`)];
  });
  const changes = [`${call.ref}>${call.alt}`, `${call.ref}${call.pos}${call.alt}`, `${call.pos}${call.ref}>${call.alt}`];
  const others = [...call.filter.split(";"), ...TEXTS.filter((key) => key !== "foreign" && key !== "linked_group").map((key) => call[key])];
  return [call.name, `${call.chrom}:${call.pos}`, String(call.pos), ...changes, ...named, ...others].filter(Boolean).map((x) => x.toLowerCase());
}

function searched(text) {
  const names = new Set(data.samples.map((x) => x.sample.toLowerCase()));
  const words = names.has(text) ? [text] : text.split(/\s+/).filter(Boolean).map((x) => (names.has(x) ? x : x.replace(/(?<=\d),(?=\d{3})/g, "")));
  if (words.length) table.terms ??= new Set([...names, ...calls.flatMap((call) => (call.terms = termsOf(call)))]);
  const has = (call, word) => (table.terms.has(word) || /:\d+$/.test(word) ? call.terms.includes(word) : call.terms.some((x) => x.includes(word)));
  return (call) => words.every((word) => has(call, word));
}

function filterRows() {
  const { search, only, gene, from, to } = filtersSet();
  const matches = searched((search ?? "").trim().toLowerCase());
  const everything = $("#show-filtered").checked;
  const [least, most] = [Number(from ?? 0) / 100 - 1e-12, Number(to ?? 100) / 100 + 1e-12];
  const matching = calls.filter((call) =>
    (!only || call.name === only) && (!gene || genesOf(call).includes(gene))
    && !(call.af < least || call.af > most) && matches(call));
  table.rows = matching.filter((call) => everything || !isFilteredOut(call));
  table.hidden = search ? matching.length - table.rows.length : 0;
  if (table.order) table.rows.sort(table.order);
  const inForce = [only && `sample ${only}`, gene && `gene ${gene}`, from && `from ${from}%`, to && `up to ${to}%`, search && `search “${search}”`];
  $("#in-force").textContent = `${whole(table.rows.length)} of ${whole(calls.length)} records. Filters in force: ${
    [...inForce, !everything && "filtered calls left out"].filter(Boolean).join("; ") || "none"}.`;
}

const filtersSet = () => Object.fromEntries(Object.entries(FILTERS).map(([key, at]) => [key, $(at).value]).filter(([, value]) => value));

function choose(call, byUser = true) {
  const at = table.rows.indexOf(call), page = Math.floor(Math.max(at, 0) / PAGE_ROWS), first = page * PAGE_ROWS;
  const shown = table.rows.slice(first, first + PAGE_ROWS), isNew = call !== table.selected;
  const hadFocus = $("#calls tbody").contains(document.activeElement);
  Object.assign(table, { page, selected: call });
  if (!shown.every((x, row) => $("#calls tbody").children[row]?.call === x) || shown.length !== $("#calls tbody").children.length) listRows(shown);
  for (const row of all("#calls tbody tr")) row.setAttribute("aria-selected", row.call === call);
  if (hadFocus) $("#calls tbody").children[at - first]?.focus();
  $("#shown").textContent = shown.length ? `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(table.rows.length)}. Click a row to see its evidence.`
    : Object.keys(filtersSet()).length ? "Nothing matches the search and the filters." : "No calls. Section 3 shows what could have been seen.";
  if (table.hidden) $("#shown").append(` Filtered calls that match, and are hidden: ${whole(table.hidden)}.`);
  $("#previous").disabled = page === 0;
  $("#next").disabled = first + PAGE_ROWS >= table.rows.length;
  $("#previous").hidden = $("#next").hidden = table.rows.length <= PAGE_ROWS;
  $("#why").hidden = !call;
  if (call && isNew) explain(call);
  if (byUser) history.replaceState(null, "", addressOf(call));
}

function addressOf(call) {
  const own = call ? { sample: call.name, chrom: call.chrom, pos: call.pos, ref: call.ref, alt: call.alt } : {};
  return `#${new URLSearchParams({ ...own, ...filtersSet(), ...($("#show-filtered").checked && { filtered: 1 }) })}`;
}

async function copyLink() {
  history.replaceState(null, "", addressOf(table.selected));
  const copied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
  $("#copied").textContent = copied ? "Copied." : "The link is now in the address bar.";
}

function refilter() {
  filterRows();
  choose(table.rows.slice(0, PAGE_ROWS).includes(table.selected) ? table.selected : table.rows[0]);
}

// An address without "=" names a section.
function followAddress() {
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!location.hash.includes("=")) return false;
  const named = (x) => x.name === given.sample && x.chrom === given.chrom && x.pos === Number(given.pos) && x.ref === given.ref && x.alt === given.alt;
  const call = calls.find(named);
  for (const [key, at] of Object.entries(FILTERS)) $(at).value = given[key] ?? "";
  $("#show-filtered").checked = Boolean(given.filtered || (call && isFilteredOut(call)));
  filterRows();
  if (call && !table.rows.includes(call)) {
    for (const at of Object.values(FILTERS)) $(at).value = "";
    filterRows();
  }
  choose(call ?? (given.chrom ? undefined : table.rows[0]), false);
  if (given.chrom && !call) $("#shown").textContent = "This report does not have the call that the address names.";
  const only = data.samples.findIndex((x) => x.sample === given.only);
  if (!table.selected && only >= 0) showSample(only);
  $("#found").scrollIntoView();
  return true;
}

function listRows(shown, isWhole = false) {
  const rows = document.createDocumentFragment();
  for (const call of shown) {
    const row = Object.assign(element("tr", "", isFilteredOut(call) ? "filtered" : ""), { tabIndex: 0, call });
    for (const column of COLUMNS) {
      const title = (column.full ?? column.show)(call);
      row.append(Object.assign(element("td", isWhole ? title : column.show(call), column.number && "number"), { title }));
    }
    rows.append(row);
  }
  $("#calls tbody").replaceChildren(rows);
}

function onKey(event) {
  const step = { Enter: 0, " ": 0, ArrowDown: 1, ArrowUp: -1 }[event.key];
  const call = table.rows[table.rows.indexOf(event.target.call) + step];
  if (call && !(event.ctrlKey || event.metaKey || event.altKey)) {
    event.preventDefault();
    choose(call);
  }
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
    refilter();
  };
  return cell;
}

function spreadsheetCell(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? value : "";
  const text = /^\s*[=+@-]/.test(value) ? `'${value}` : value;
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download() {
  const reverse = (x) => (x.depth_fwd == null ? x : { ...x, calls_rev: x.calls - x.calls_fwd, depth_rev: x.depth - x.depth_fwd });
  const lines = [["sample", ...DOWNLOADED.slice(1)], ...table.rows.map(reverse).map((x) => DOWNLOADED.map((key) => spreadsheetCell(x[key])))];
  const file = new Blob(lines.map((cells) => `${cells.join("\t")}\n`), { type: "text/tab-separated-values" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: "calls.tsv" }).click();
}

// Paper has no pages to turn, and nothing to point at or unfold.
function beforePrinting() {
  listRows(table.rows, true);
  for (const part of all("details:not([open])")) Object.assign(part, { open: true }).dataset.forPrint = "";
}

function afterPrinting() {
  listRows([]);
  choose(table.selected, false);
  for (const part of all("details[data-for-print]")) delete Object.assign(part, { open: false }).dataset.forPrint;
}
