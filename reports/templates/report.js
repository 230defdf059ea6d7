"use strict";
// Sorts and folds long tables, and reads values off figures. Without it the page still shows everything.
const SORT_FROM = 6, FOLD_FROM = 16, SHOWN = 10;
const NUMBER = /^(< )?(-?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?)(?:%?$|%? )/;
const collator = new Intl.Collator("en", { numeric: true });

function button(label, action) {
  const made = document.createElement("button");
  made.type = "button";
  made.append(label);
  made.addEventListener("click", action);
  return made;
}

function keyOf(row, column) {
  let reached = 0;
  const cell = [...row.cells].find((each) => (reached += each.colSpan) > column);
  const text = (cell?.textContent ?? "").trim().replaceAll("\u2212", "-");
  const match = NUMBER.exec(text);
  // "< 0.001" comes just before 0.001.
  const number = match ? Number(match[2].replaceAll(",", "")) * (match[1] ? 0.999 : 1) : NaN;
  return { row, text, number, blank: text === "" || text === "\u2013" };
}

function sorted(rows, column, sign) {
  const textual = (key) => Number.isNaN(key.number);
  const order = (a, b) =>
    a.blank - b.blank ||
    textual(a) - textual(b) ||
    sign * (textual(a) ? collator.compare(a.text, b.text) : a.number - b.number);
  return rows.map((row) => keyOf(row, column)).sort(order).map((key) => key.row);
}

// A heading sorts up, then down, and then restores the report's own order.
function makeSortable(table, rows, refold) {
  const headings = [...table.tHead.querySelectorAll("th")];
  for (const heading of headings) {
    const sort = () => {
      const next = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      if (next) heading.setAttribute("aria-sort", next);
      table.tBodies[0].append(...(next ? sorted(rows, heading.cellIndex, next === "ascending" ? 1 : -1) : rows));
      refold();
    };
    heading.replaceChildren(button(heading.textContent, sort));
  }
}

function makeFoldable(table, count) {
  let folded = true;
  const toggle = button("", () => {
    folded = !folded;
    refold();
    if (folded) toggle.scrollIntoView({ block: "nearest" });
  });
  const refold = () => {
    [...table.tBodies[0].rows].forEach((row, place) => row.classList.toggle("beyond", folded && place >= SHOWN));
    toggle.textContent = folded ? `Show all ${count.toLocaleString("en")} rows` : `Show the first ${SHOWN} rows`;
    toggle.setAttribute("aria-expanded", !folded);
  };
  toggle.className = "unfold";
  table.parentElement.after(toggle);
  refold();
  return refold;
}

for (const table of document.querySelectorAll("table:not(.matrix, .key)")) {
  const rows = [...table.tBodies[0].rows];
  const refold = rows.length >= FOLD_FROM ? makeFoldable(table, rows.length) : () => {};
  if (rows.length >= SORT_FROM) makeSortable(table, rows, refold);
}

// So that the browser's search finds everything.
const everything = button("Unfold everything", () => {
  document.querySelectorAll("details").forEach((each) => (each.open = true));
  document.querySelectorAll(".unfold[aria-expanded=false]").forEach((each) => each.click());
});
(document.querySelector("#appendix") ?? document.querySelector("nav"))?.append(everything);

// Not every browser unfolds what a link leads to.
function reveal() {
  const target = document.getElementById(location.hash.slice(1));
  for (let fold = target?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target?.scrollIntoView();
}
addEventListener("hashchange", reveal);
reveal();

// A copy that came by mail has no archive around it.
if (!/\/r\d+\/report\.html$/.test(location.pathname)) document.querySelector(".archived")?.setAttribute("hidden", "");

function rowsOf(link) {
  const text = decodeURIComponent(link.getAttribute("href").slice("data:text/csv,".length)).slice(1);
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(/(?:"((?:[^"]|"")*)"|([^,\n]*))([,\n])/g)) {
    rows.at(-1).push(plain ?? quoted.replaceAll('""', '"'));
    if (end === "\n") rows.push([]);
  }
  return rows.slice(0, -1);
}

// The values come from the figure's download, so that the two cannot differ.
function makeReadable(plot) {
  const figure = plot.closest("figure"), places = plot.dataset.places.split(" ").map(Number);
  const readout = document.createElement("output"), cursor = document.createElementNS(plot.namespaceURI, "path");
  const style = /percent|shares/.test(plot.dataset.scale) ? "percent" : "decimal";
  const told = (text) => Number(text).toLocaleString("en", { style, maximumSignificantDigits: Math.abs(text) < 1000 ? 4 : 6 });
  let rows, at = places.length - 1;
  const show = (place) => {
    rows ??= rowsOf(figure.querySelector("a[download]"));
    at = Math.min(Math.max(place, 0), places.length - 1);
    const [[xName, ...names], [x, ...values]] = [rows[0], rows[at + 1]];
    const lines = values.flatMap((value, column) => (value ? [`${names[column]}: ${told(value)}`] : []));
    readout.textContent = [`${xName} ${x}`, ...lines].join("\n");
    const isLeft = places[at] < plot.viewBox.baseVal.width / 2;
    const top = plot.getBoundingClientRect().top - figure.getBoundingClientRect().top;
    Object.assign(readout.style, { top: `${top}px`, left: isLeft ? "" : "0", right: isLeft ? "0" : "" });
    cursor.setAttribute("d", `M${places[at]} 40V340`);
  };
  const hide = () => {
    readout.textContent = "";
    cursor.removeAttribute("d");
  };
  const point = (event) => {
    const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(plot.getScreenCTM().inverse());
    show(places.reduce((best, each, place) => (Math.abs(each - x) < Math.abs(places[best] - x) ? place : best), 0));
  };
  plot.addEventListener("pointermove", point);
  plot.addEventListener("pointerdown", point);
  plot.addEventListener("pointerleave", () => document.activeElement === plot || hide());
  plot.addEventListener("focus", () => show(at));
  plot.addEventListener("blur", hide);
  plot.addEventListener("keydown", (event) => {
    const place = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: Infinity }[event.key];
    if (event.key === "Escape") hide();
    if (place === undefined) return;
    event.preventDefault();
    show(place);
  });
  plot.setAttribute("tabindex", 0);
  plot.setAttribute("aria-description", "The left and right arrow keys read out its values.");
  readout.className = "readout";
  cursor.setAttribute("class", "cursor");
  plot.append(cursor);
  figure.append(readout);
}
document.querySelectorAll(".plot:not([data-places=''])").forEach(makeReadable);

// Paper cannot be unfolded. A part of the monthly report is printed only if the reader has opened it.
let openedToPrint = [];
addEventListener("beforeprint", () => {
  openedToPrint = [...document.querySelectorAll("details:not([open], .part)")];
  openedToPrint.forEach((each) => (each.open = true));
});
addEventListener("afterprint", () => openedToPrint.forEach((each) => (each.open = false)));
