// The parts that tell of whole samples.
const NAMED_CONTIGS = 60;
const ROOMY_CELLS = 48;
const TICKS = 6;
const shownSample = { at: null, call: null };

function drawTracked() {
  const intervals = data.samples.filter((x) => x.tracked).map(({ short, tracked }) =>
    ({ ...tracked, label: short, kind: { detected: "Detected", partial: "Partial", shallow: "Too shallow" }[tracked.verdict] ?? "Not detected" }));
  const limits = intervals.map((x) => ({ label: x.label, af: x.limit, kind: "Limit of detection" }));
  $("#tracking").hidden = !intervals.length;
  if (intervals.length) draw("tracked", { intervals, rows: [...limits, ...intervals] }, { height: 20 * intervals.length });
}

function drawCourse() {
  const { rows, alleles, drawn } = data.courses[$("#patient").selectedIndex];
  $("#course-text").textContent = drawn < alleles ? `These are ${drawn} of the patient's ${whole(alleles)} alleles.` : "";
  draw("course", { rows });
}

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
    const title = Object.assign(element("th", data.samples[sample].short, 2 * dropouts >= regions ? "lost" : ""), { title: `${name}: ${dropouts} dropouts` });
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

// Round positions where the target is one stretch, and otherwise the places at which some bins start.
function ticksOf({ size, width, contigs, contig, pos }) {
  if (contigs.name.length === 1 && pos.at(-1) - pos[0] === (pos.length - 1) * width) {
    const power = 10 ** Math.floor(Math.log10(Math.max(size / TICKS, 1)));
    const step = [1, 2, 5, 10].find((x) => x * power * TICKS >= size) * power;
    const round = Array.from({ length: TICKS + 1 }, (_, at) => (Math.ceil(pos[0] / step) + at) * step).filter((x) => x < pos[0] + size);
    return { ticks: round.map((x) => x - pos[0]), places: round.map(whole) };
  }
  const bins = [...new Set(Array.from({ length: TICKS }, (_, at) => Math.floor((at * pos.length) / TICKS)))];
  return { ticks: bins.map((at) => at * width), places: bins.map((at) => `${contigs.name[contig[at]]}:${whole(pos[at])}`) };
}

function drawTracks(tracks, own, selected) {
  const { size, width, contigs } = tracks;
  const bins = tracks.pos.map((pos, at) => ({ offset: at * width, place: `${contigs.name[tracks.contig[at]]}:${pos}` }));
  const series = (kind, values, shift = 0) =>
    values.map((value, at) => ({ ...bins[at], offset: bins[at].offset + shift, kind, value: value || null }));
  const toTheEnd = (rows) => [...rows, { ...rows.at(-1), offset: size }];
  const edges = rowsOf(contigs).map((x, at) => ({ ...x, length: (contigs.offset[at + 1] ?? size) - x.offset }));
  const least = [tracks.background, tracks.noise, own.map((x) => x.af)].flat().reduce((a, b) => Math.min(a, b || 1), 0.001);
  const extent = { params: parameters({ size, least: 10 ** Math.floor(Math.log10(least)), ...ticksOf(tracks) }) };
  const shown = edges.filter((x) => x.length > size / NAMED_CONTIGS);
  $("#binning").textContent = (tracks.worst ? "Where there is no call, no substitution is likely above the worst limit." : "")
    + (width > 1 ? ` Each step stands for ${whole(width)} positions, of which the typical limit and the background are means.` : "");
  draw("track", {
    contigs: shown,
    lines: [["Typical limit", tracks.limit], ["Worst limit", tracks.worst], ["Background", tracks.background]]
      .flatMap(([kind, values]) => (values ? toTheEnd(series(kind, values)) : [])),
    marked: selected?.offset == null ? [] : [{ offset: selected.offset + 0.5 }],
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

// As the bedGraph has them: stretches as a line of JSON, then a code for each position in two planes of bytes.
async function readLimits(response) {
  const bytes = new Uint8Array(await response.arrayBuffer());
  const end = bytes.indexOf(10), size = (bytes.length - end - 1) / 2;
  const stretches = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
  const limitAt = (offset) => {
    const code = bytes[end + 1 + offset] + 256 * bytes[end + 1 + size + offset];
    return Number(`${10 + (code % 90)}e${Math.floor(code / 90) - 11}`);
  };
  return { stretches, limitAt };
}

async function tellLimit() {
  const text = $("#position").value.trim(), { at } = shownSample;
  const [, chrom, number] = text.match(/^(?:(.+)[:\s]\s*)?([\d,]+)$/) ?? [];
  const limits = text && (await unpacked(`limits-${at}`, readLimits));
  const answer = (said) => ($("#limit-there").textContent = said);
  if (!text) return answer("");
  if (!limits) return answer("This page has no room for each position's limit. The sample's bedGraph in limits/ has it.");
  const contigs = [...new Set(limits.stretches.map(([name]) => name))];
  if (!number || (!chrom && contigs.length > 1)) return answer(`Give a contig and a position, as in ${contigs[0]}:100.`);
  const named = (names) => names.find((x) => x === chrom) ?? names.find((x) => x.toLowerCase() === chrom.toLowerCase());
  const given = Number(number.replaceAll(",", "")), contig = chrom ? named([...contigs, ...data.contigs]) : contigs[0];
  const gene = !contig && named(data.genes.map(([name]) => name));
  if (!contig && !gene) return answer(`This page knows no contig or gene named ${chrom}.`);
  const places = gene ? placesOfCodon(gene, given) : [[contig, given]];
  if (!places.length) return answer(`${gene} has no codon ${given}.`);
  const place = gene ? `codon ${given} of ${gene}` : `${contig}:${given}`, each = places.map((x) => limitAt(limits, ...x));
  if (each.includes(null)) return answer(`${place} is outside the target, so nothing can be seen there.`);
  const limit = Math.max(...each);
  answer(`In ${data.samples[at].sample}, the limit of detection at ${place} is ${percent(limit)}${limit < 1 ? "" : ": nothing can be seen"}.`);
}

function placesOfCodon(gene, number) {
  const [, contig, missing, parts] = data.genes.find(([name]) => name === gene);
  return [0, 1, 2].flatMap((base) => {
    let offset = 3 * (number - 1) + base - missing;
    for (const [start, end, isReverse] of parts) {
      if (offset >= 0 && offset < end - start) return [[contig, isReverse ? end - offset : start + offset + 1]];
      offset -= end - start;
    }
    return [];
  });
}

function limitAt(limits, contig, pos) {
  let offset = 0;
  for (const [name, start, length] of limits.stretches) {
    if (name === contig && start < pos && pos <= start + length) return limits.limitAt(offset + pos - 1 - start);
    offset += length;
  }
  return null;
}

function showSample(at, call = null) {
  const isNew = shownSample.at !== at;
  Object.assign(shownSample, { at, call });
  for (const chooser of all("select.sample")) chooser.value = at;
  inTurn("the limit", tellLimit);
  shownSample.isDrawn &&= !isNew;
  inTurn("the sample", async () => {
    const sample = (await unpacked(`charts-${at}`)) ?? {};
    const hasBackground = Boolean(sample.fit?.rows), own = calls.filter((x) => x.sample === at && x.offset != null);
    for (const part of all(".background")) part.hidden = !hasBackground;
    for (const note of all(".no-background")) {
      note.hidden = hasBackground;
      note.textContent = data.samples[at].has_background ? "This page has no room for this sample's charts."
        : "This sample has no background to show: it came as a VCF alone, or has no usable reads.";
    }
    $("#shallow-part").hidden = !sample.shallow;
    if (sample.shallow) listShallow(sample.shallow);
    if (hasBackground) drawTracks(sample.tracks, own, call);
    if (hasBackground && !shownSample.isDrawn) {
      drawModel(sample);
      drawLibrary(sample);
    }
    shownSample.isDrawn = shownSample.at === at;
  });
}
