// The console works without this script, which shows times in the reader's zone
// and keeps the first page fresh.
"use strict";

const refreshEvery = 10000; // milliseconds

/** @type {Intl.DateTimeFormatOptions} */
const clock = { hour: "2-digit", minute: "2-digit", hour12: false };
/** @type {Intl.DateTimeFormatOptions} */
const minute = { ...clock, weekday: "short", day: "numeric", month: "short" };
/** @type {Record<string, Intl.DateTimeFormat>} */
const forms = {
  clock: new Intl.DateTimeFormat("en-GB", clock),
  minute: new Intl.DateTimeFormat("en-GB", minute),
  second: new Intl.DateTimeFormat("en-GB", { ...minute, second: "2-digit" }),
};

/** @param {Document} page */
function localizeTimes(page) {
  for (const time of page.querySelectorAll("time")) {
    time.textContent = forms[time.dataset.form || "minute"].format(new Date(time.dateTime)).replace(/,/g, "");
  }
}

/**
 * isInUse reports whether replacing a part would take away the focus, a selection or a form that is being filled in.
 * @param {Element} part
 */
function isInUse(part) {
  const selection = getSelection();
  return part.contains(document.activeElement) ||
    part.querySelector("details[open]") !== null ||
    [...part.querySelectorAll("input")].some((input) => input.value !== "") ||
    (selection !== null && !selection.isCollapsed && selection.containsNode(part, true));
}

/** refresh replaces the live parts that have changed. It throws if the answer is not this page. */
async function refresh() {
  // The page's own URL may hold a password, which fetch refuses.
  const response = await fetch(location.origin + location.pathname + location.search, { redirect: "error" });
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok || !fresh.getElementById("headline")) {
    throw new Error("the answer is not the console's first page");
  }
  localizeTimes(fresh);
  document.title = fresh.title;
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    if (next && !next.isEqualNode(part) && !isInUse(part)) {
      part.replaceWith(next);
    }
  }
}

/**
 * keepFresh refreshes the page while it is in sight and its box is ticked.
 * @param {HTMLInputElement} box
 * @param {HTMLElement} warning
 */
function keepFresh(box, warning) {
  let isBusy = false;
  async function tick() {
    if (isBusy || document.hidden || !box.checked) {
      return;
    }
    isBusy = true;
    warning.hidden = await refresh().then(() => true, () => false);
    isBusy = false;
  }
  setInterval(tick, refreshEvery);
  document.addEventListener("visibilitychange", tick);
  box.addEventListener("change", tick);
}

function start() {
  localizeTimes(document);
  const zone = document.getElementById("zone");
  if (zone) {
    zone.textContent = "your own zone, " + forms.clock.resolvedOptions().timeZone;
  }
  // A reload or a bookmark must not say again that something was done.
  const query = new URLSearchParams(location.search);
  if (query.has("done")) {
    query.delete("done");
    history.replaceState(null, "", "?" + query);
  }

  const label = document.getElementById("refresh");
  const box = label && label.querySelector("input");
  const warning = document.getElementById("stale");
  if (label && box && warning) {
    label.hidden = false;
    keepFresh(box, warning);
  }
}

start();
