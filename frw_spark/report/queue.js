// Searching, filtering and sorting each table, and choosing its rows by mouse or by keys.
const folded = (text) => text.normalize("NFKC").toLowerCase();

async function readDetails() {
  const bytes = Uint8Array.from(atob(document.getElementById("details").dataset.deflated), (c) => c.charCodeAt(0));
  const details = await new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).json();
  details.linksOf = new Map();
  for (const [from, to, isDirected, weight, what, amount, days] of details.links) {
    for (const end of [from, to]) {
      if (!details.linksOf.has(end)) details.linksOf.set(end, []);
      details.linksOf.get(end).push({ from, to, isDirected, weight, what, amount, days });
    }
  }
  details.folded = details.names.map(folded);
  return details;
}

// The places of the rows that a search finds, the id itself first, and a sentence about them.
function search(details, list, text, total) {
  const words = folded(text), places = list.rows.map((_, place) => place);
  if (!words) return { places, said: "" };
  const where = (test) => places.filter((place) => test(list.rows[place]));
  const exact = where((row) => details.folded[row.node] === words);
  const seed = details.folded.findIndex((name, id) => name === words && id in details.labelOf);
  if (seed >= 0 && !exact.length) {
    const isTied = (row) => row.path.at(-1) === seed || row.ties.some((tie) => tie.seed === seed)
      || list.cases[row.case]?.members.includes(seed);
    const tied = where(isTied), role = details.labels[details.labelOf[seed]].role;
    const rest = `${tied.length ? "Each of these rows has" : "No row here has"} it in its case or among its strongest ties. `
      + "For any other tie, run frw explain RESULT --node ID --to ID.";
    return { places: tied, said: `${details.names[seed]} is ${role}, so it has no rank. ${rest}` };
  }
  const inCase = where((row) => row.case && [`case ${row.case}`, folded(row.caseId ?? "")].includes(words));
  const found = [...new Set([...exact, ...inCase, ...where((row) => details.folded[row.node].includes(words))])];
  if (exact.length || inCase.length) return { places: found, exact, said: "" };
  const limit = total > places.length ? `the first ${count(places.length)} of ${count(total)} ranks` : "the listed nodes";
  return { places: found, said: `No row has that very id. The page has only ${limit}. For any other node, run frw explain RESULT --node ID.` };
}

function sorter(heading, column, rows) {
  const sign = heading.ariaSort === "ascending" ? 1 : -1, isNumber = heading.classList.contains("number");
  const byText = new Intl.Collator("en", { numeric: true }).compare;
  const key = (place) => rows[place].cells[column].dataset.value ?? rows[place].cells[column].textContent;
  // Empty cells stay last, whichever way the rest run.
  return (one, other) => {
    const [a, b] = [key(one), key(other)];
    return (!a || !b ? !a - !b : sign * (isNumber ? a - b || 0 : byText(a, b))) || one - other;
  };
}

function setUp(section, details, list) {
  const part = (selector) => section.querySelector(selector);
  const [body, panel, input, change] = ["tbody", ".panel", "input", "select"].map(part);
  const rows = [...body.rows], headings = [...section.querySelectorAll("th")];
  let shown = [], chosen = 0;
  list.rankOf = new Map(list.rows.map((row) => [row.node, row.rank]));
  for (const own of Object.values(list.cases)) {
    own.members.forEach((id, place) => own.ranks[place] && list.rankOf.set(id, own.ranks[place]));
  }

  const actions = {
    close() {
      panel.classList.remove("open");
      rows[chosen].focus();
    },
    showCase() {
      input.value = `case ${list.rows[chosen].case}`;
      if (change) change.value = "";
      update();
      actions.close();
    },
  };
  // The whole table is one tab stop, which is the chosen row.
  const choose = (place) => {
    chosen = place;
    rows.forEach((row, k) => {
      row.tabIndex = k === place ? 0 : -1;
      row.classList.toggle("chosen", k === place);
      row.classList.toggle("same-case", k !== place && !!row.dataset.case && row.dataset.case === rows[place].dataset.case);
    });
    fillPanel(panel, details, list, list.rows[place], rows[place], actions);
  };
  const open = (place) => {
    panel.classList.add("open");
    choose(place);
    (getComputedStyle(panel).position === "fixed" ? panel : rows[place]).focus();
  };

  function update() {
    const { places, exact = [], said } = search(details, list, input.value.trim(), +section.dataset.total);
    const column = headings.findIndex((heading) => heading.ariaSort);
    const isWanted = (place) => !change?.value || change.value.split(" ").includes(rows[place].dataset.change);
    const inOrder = places.filter(isWanted).sort(sorter(headings[column], column, rows));
    shown = [...new Set([...exact.filter(isWanted), ...inOrder])];
    const isShown = new Set(shown);
    rows.forEach((row, place) => { row.hidden = !isShown.has(place); });
    body.prepend(...shown.map((place) => rows[place]));
    const hidden = exact.some((place) => !isWanted(place)) ? "The filter hides the row with that id." : "";
    part("output").textContent = [`${count(shown.length)} of ${counted(rows.length, "row")}`, said || hidden].filter(Boolean).join(". ");
    part(".scroll").scrollTop = 0;
    if (shown.length) choose(shown[0]);
    else panel.replaceChildren();
  }

  input.addEventListener("input", update);
  change?.addEventListener("change", update);
  // After Back, the browser fills the fields in again, and sends no event for them.
  addEventListener("pageshow", () => setTimeout(update));
  for (const heading of headings.filter((each) => each.querySelector("button"))) {
    heading.addEventListener("click", () => {
      const order = heading.ariaSort === "ascending" ? "descending" : "ascending";
      for (const each of headings) each.ariaSort = each === heading ? order : null;
      update();
    });
  }
  body.addEventListener("click", (event) => open(rows.indexOf(event.target.closest("tr"))));
  body.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: rows.length, Home: -rows.length }[event.key];
    if (event.key === "Enter") open(chosen);
    if (!step) return;
    event.preventDefault();
    choose(shown[Math.min(Math.max(shown.indexOf(chosen) + step, 0), shown.length - 1)]);
    rows[chosen].focus();
  });
  panel.addEventListener("keydown", (event) => event.key === "Escape" && actions.close());
  let width = innerWidth;
  addEventListener("resize", () => width !== (width = innerWidth) && shown.length && choose(chosen));
  update();
}

readDetails().then((details) => {
  document.querySelectorAll("section.queue").forEach((section, place) => setUp(section, details, details.lists[place]));
  document.body.dataset.ready = "";
});
