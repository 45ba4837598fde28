// The reads of the selected call.
const BASE_COLOURS = { A: "#00875f", C: "#0072b2", G: "#b26b00", T: "#c23b00" };
const STRAND_COLOURS = ["#f0b9b0", "#aebfe8"];
const GROUPS = { alt: "With the allele", other: "With another", ref: "With the reference", none: "Not counted here" };
const INK = "#1c2630", SOFT = "#55606b", INSERTED = "#7b2d8e";
const LINE_PIXELS = 9;
const GOOD_QUALITY = 30;
const IS_PAIRED = 1, IS_REVERSE = 16, IS_SECOND = 128;

function markRead(marks, [name, flag, mapq, mate, first, bases, qualities, insertions, between], y, reference, site) {
  const reverse = Number(Boolean(flag & IS_REVERSE));
  const quality = (at) => 5 * (qualities.charCodeAt(at) - 97);
  const atSite = site - first >= 0 && site - first < bases.length ? quality(site - first) : null;
  const tip = [
    `Fragment ${name}: ${reverse ? "reverse" : "forward"}, mapping quality ${mapq}`,
    flag & IS_PAIRED && `read ${flag & IS_SECOND ? 2 : 1}, its mate at ${whole(mate)}`,
    atSite != null && `base quality ${atSite}${atSite < 40 ? ` to ${atSite + 4}` : " or more"}`,
  ].filter(Boolean).join("; ");
  let box = null;
  [...bases].forEach((letter, at) => {
    const x = first + at, base = letter.toUpperCase();
    const isMasked = letter !== base || x < between[0] || x >= between[1];
    const colour = isMasked ? "#e3e6e9" : STRAND_COLOURS[reverse];
    const opacity = letter === "-" || letter === " " ? 0 : isMasked || quality(at) >= GOOD_QUALITY ? 1 : 0.15 + quality(at) / 50;
    if (box?.colour === colour && box.opacity === opacity) box.x2++;
    else marks.boxes.push((box = { x, x2: x + 1, y: y + 0.06, y2: y + 0.94, colour, opacity, tip }));
    if (base !== reference[x] && base !== " " && base !== "=") {
      marks.letters.push({ x: x + 0.5, y: y + 0.55, text: letter === "-" ? "–" : letter, colour: isMasked ? "#8b949c" : BASE_COLOURS[base] ?? INK });
    }
  });
  for (const [x, length, letters] of insertions) {
    marks.boxes.push({ x: x - 0.2, x2: x + 0.2, y, y2: y + 1, colour: INSERTED, opacity: 1, tip: `${length} inserted: ${letters}. ${tip}` });
  }
}

function drawReads(call, { start, reference, molecules }) {
  const marks = { boxes: [], letters: [], labels: [] };
  const { unit } = data.samples[call.sample];
  const site = call.pos - start, columns = reference.length;
  const strand = ([, , , reads]) => (reads[0]?.[1] & IS_REVERSE) + Math.min(reads.length, 2) / 4;
  let y = 0;
  [...reference].forEach((text, x) => marks.letters.push({ x: x + 0.5, y: -1, text, colour: x === site ? INK : SOFT }));
  marks.labels.push({ x: columns + 0.7, y: -1, text: "Reference", colour: SOFT });
  for (const [vote, title] of Object.entries(GROUPS)) {
    const own = molecules.filter((x) => x[0] === vote).sort((a, b) => strand(a) - strand(b));
    if (!own.length) continue;
    marks.labels.push({ x: 0, y: y + 0.9, text: `${title} (${whole(own.length)} ${unit} shown)`, colour: INK });
    y += 1.8;
    for (const [, tier, size, reads] of own) {
      const top = y;
      for (const read of reads) markRead(marks, read, y++, reference, site);
      const text = tier ? `${tier}, ${size} ${size > 1 ? "fragments" : "fragment"}` : "";
      if (reads.length > 1) marks.boxes.push({ x: -0.8, x2: -0.4, y: top + 0.1, y2: y - 0.1, colour: SOFT, opacity: 1, tip: text || "Mates" });
      if (text && reads.length) marks.labels.push({ x: columns + 0.7, y: (top + y) / 2, text, colour: SOFT });
      y += tier ? 0.4 : 0.15;
    }
  }
  const last = Math.min(site + call.ref.length, columns);
  marks.boxes.unshift({ x: site, x2: last, y: -1.7, y2: y, colour: "#ffe08a", opacity: 0.6, tip: `${call.chrom}:${call.pos}` });
  const margin = unit === "molecules" ? 16 : 8;
  draw("reads", marks, { height: LINE_PIXELS * (y + 2), params: parameters({ columns: columns + margin, lines: y }) });
}

async function showReads(call) {
  const { evidence } = data.samples[call.sample];
  const found = (await unpacked(`reads-${call.sample}`))?.[`${call.chrom} ${call.pos}:${call.ref}>${call.alt}`];
  const locus = `${call.chrom}:${call.pos}`;
  $("#of-reads").hidden = !found;
  $("#igv").textContent = !evidence ? "No file of reads was made for this sample."
    : isFilteredOut(call) && !call.hotspot ? `Only calls and hotspots have their reads kept. Open the sample's own BAM at ${locus}.`
    : `${found ? "" : "The reads are not in this page. "}In IGV, open ${evidence} at ${locus}.`;
  if (found) drawReads(call, found);
}
