"use strict";
// Sorts and folds long tables. Without it the page still shows everything.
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

for (const table of document.querySelectorAll("table:not(.standings, .matrix, .key)")) {
  const rows = [...table.tBodies[0].rows];
  const refold = rows.length >= FOLD_FROM ? makeFoldable(table, rows.length) : () => {};
  if (rows.length >= SORT_FROM) makeSortable(table, rows, refold);
}

// So that the browser's search finds everything.
const everything = button("Unfold everything", () => {
  document.querySelectorAll("details").forEach((each) => (each.open = true));
  document.querySelectorAll(".unfold[aria-expanded=false]").forEach((each) => each.click());
});
document.querySelector("nav")?.append(everything);

// Paper cannot be unfolded.
let openedToPrint = [];
addEventListener("beforeprint", () => {
  openedToPrint = [...document.querySelectorAll("details:not([open])")];
  openedToPrint.forEach((each) => (each.open = true));
});
addEventListener("afterprint", () => openedToPrint.forEach((each) => (each.open = false)));
