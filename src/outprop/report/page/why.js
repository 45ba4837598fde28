// What stands behind the selected call.
function describe(call) {
  const { unit, libraries: names } = data.samples[call.sample];
  const tested = call.background != null, own = libraries(call);
  const reasons = call.filter.split(";").filter((name) => name !== "PASS");
  const noise = tested ? `, where errors would give ${digits(call.background * call.depth, 2)}.` : ".";
  return [
    own && `This library has it in ${outOf(...own[0])} ${unit}. The verdict is joint, for ${names?.join(" and ") ?? "all libraries"}.`,
    `${own ? "Together they have" : "Seen in"} ${outOf(call.calls, call.depth)} ${unit}${noise}`,
    call.family_depth != null && `In families: ${outOf(call.family_calls, call.family_depth)}. In duplexes: ${outOf(call.duplex_calls, call.duplex_depth)}.`,
    tested && `The limit of detection here is ${percent(call.limit)}.`,
    ...reasons.map((name) => `${name}: ${data.reasons[name] ?? "Set by the caller"}.`),
  ].filter(Boolean).join(" ");
}

function drawAgainstNoise(call) {
  const side = (name, calls, depth, rate, reach) => ({ label: `${name} (${outOf(calls, depth)})`, calls, mean: rate * depth, reach });
  const sides = [side(libraries(call) ? "All libraries" : "All", call.calls, call.depth, call.background, call.reach)];
  if (call.depth_fwd != null) {
    sides.push(
      side("Forward", call.calls_fwd, call.depth_fwd, call.background_fwd, call.reach_fwd),
      side("Reverse", call.calls - call.calls_fwd, call.depth - call.depth_fwd, call.background_rev, call.reach_rev),
    );
  }
  $("#against-noise").hidden = call.background == null;
  if (call.background != null) draw("strands", { rows: sides }, { height: 26 * sides.length });
}

function drawOthers(call) {
  const bars = [], sample = data.samples[call.sample];
  const bar = (name, calls, depth, own = false) => {
    let label = `${name} (${outOf(calls, depth)})`;
    while (bars.some((other) => other.label === label)) label += "\u200b";
    bars.push({ label, af: calls / depth || 0, own });
  };
  const names = [call.name, ...(sample.libraries ?? []).slice(1)];
  (libraries(call) ?? [[call.calls, call.depth]]).forEach((counts, at) => {
    bar(data.samples.find((x) => x.sample === names[at])?.short ?? names[at] ?? `Library ${at + 1}`, ...counts, !at);
  });
  if (call.normal_depth) bar("Its normal", call.normal_calls, call.normal_depth);
  if (call.control_depth) bar("Its control", call.control_calls, call.control_depth);
  const others = data.others[call.allele];
  for (let at = 0; at < others.length; at += 3) {
    const other = data.samples[others[at]];
    if (!names.includes(other.sample)) bar(other.short, others[at + 1], others[at + 2]);
  }
  draw("others", { rows: bars }, { height: 20 * bars.length });
}

async function showPhased(call) {
  const others = calls.filter((x) => call.phase_set && x !== call && x.sample === call.sample && x.chrom === call.chrom && x.phase_set === call.phase_set);
  const windows = (await unpacked(`haplotypes-${call.sample}`)) ?? [];
  const own = windows.filter((x) => x.chrom === call.chrom && Number(x.start) <= call.pos && call.pos <= Number(x.end));
  $("#phased").hidden = !others.length;
  $("#phased-text").textContent = `It is on the same molecules as ${others.map((x) => `${x.pos} ${change(x)}`).join(", ")}.`;
  $("#haplotypes").hidden = !own.length;
  $("#haplotypes tbody").replaceChildren(...own.filter((x) => x.start === own[0].start).map((x) => {
    const row = element("tr");
    row.append(element("td", x.alleles), element("td", outOf(Number(x.calls), Number(x.depth)), "number"), element("td", percent(Number(x.af)), "number"));
    return row;
  }));
}

function explain(call) {
  const protein = call.aa_change ? `, ${call.gene} ${call.aa_change}` : "";
  $("#why-title").textContent = `${call.name}: ${call.chrom}:${call.pos} ${change(call)}${protein}`;
  $("#why-text").textContent = describe(call);
  inTurn("the call", () => showReads(call));
  inTurn("its haplotypes", () => showPhased(call));
  $("#copied").textContent = "";
  drawAgainstNoise(call);
  drawOthers(call);
  showSample(call.sample, call);
}
