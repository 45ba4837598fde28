const option = (text, value = text) => Object.assign(element("option", text), { value });
const genes = [...new Set(calls.flatMap(genesOf))].sort(texts);
$("#calls thead tr").append(...COLUMNS.map(headerCell));
$("#only-sample").append(...data.samples.map((x) => option(x.short, x.sample)));
$("#only-gene").append(...genes.map((x) => option(x)));
$("#only-gene").hidden = !genes.length;
for (const at of [...Object.values(FILTERS), "#show-filtered"]) $(at).addEventListener($(at).options ? "change" : "input", refilter);
$("#calls tbody").addEventListener("click", (event) => event.target.closest("tr") && choose(event.target.closest("tr").call));
$("#calls tbody").addEventListener("keydown", onKey);
$("#previous").onclick = () => choose(table.rows[(table.page - 1) * PAGE_ROWS]);
$("#next").onclick = () => choose(table.rows[(table.page + 1) * PAGE_ROWS]);
$("#download").onclick = download;
for (const chooser of all("select.sample")) {
  chooser.append(...data.samples.map((x, at) => option(x.short, at)));
  chooser.onchange = () => showSample(Number(chooser.value));
}
$("#position").oninput = () => inTurn("the limit", tellLimit);
$("#copy-link").onclick = copyLink;
$("#skip").onclick = (event) => {
  event.preventDefault();
  ($("#calls tbody tr") ?? $("#calls")).focus();
};
$("#courses").hidden = !data.courses.length;
$("#patient").append(...data.courses.map((x) => option(x.patient)));
$("#patient").onchange = drawCourse;
addEventListener("hashchange", followAddress);
addEventListener("beforeprint", beforePrinting);
addEventListener("afterprint", afterPrinting);
// A link to the address that the page already has changes nothing by itself.
$("#run").addEventListener("click", (event) => event.target.hash === location.hash && setTimeout(followAddress));

drawCoverage(data.coverage);
if (!followAddress()) {
  filterRows();
  choose(table.rows[0], false);
}
if (shownSample.at == null) showSample(Math.max(data.samples.findIndex((x) => x.has_background), 0));
if (data.courses.length) drawCourse();
drawTracked();
