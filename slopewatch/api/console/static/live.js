// Keeps the parts marked data-live up to date, and says so loudly when it cannot.
//
// The server sends a stamp every second, and each new one makes this fetch the page again. The
// screen counts as current only when a fetch succeeds, or the stamp that it showed comes again.

import { morph } from "./morph.js";

const LOST_AFTER_MS = 8000;
const REFETCH_MS = 30000; // for what time alone changes
const POLL_MS = 4000; // while no stamps come
const HIDDEN_GRACE_MS = 120000; // a browser may wake a hidden tab only once a minute

const body = document.body;
const [lost, signedOut, contact] = ["lost", "signed-out", "contact"].map((id) => document.getElementById(id));
let [stream, shownStamp, fetching, title] = [null, null, false, document.title];
// The wall clock, since the monotonic one stands still while a computer sleeps.
let [currentAt, fetchedAt, heardAt] = [Date.now(), Date.now(), Date.now()];

const since = (time) => Math.abs(Date.now() - time);

async function refresh(stamp = null) {
  if (fetching) return;
  fetching = true;
  const [address, askedAt] = [location.search, Date.now()];
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(LOST_AFTER_MS) });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    signedOut.hidden = !(reply.redirected || (reply.ok && body.dataset.user && fresh.body.dataset.user === ""));
    // Only one of our live pages has this part: a proxy's page of apology does not.
    if (reply.ok && fresh.getElementById("health")) {
      for (const part of document.querySelectorAll("[data-live]")) {
        morph(part, fresh.getElementById(part.id) ?? part);
      }
      title = fresh.title;
      shownStamp = address === location.search ? stamp : null;
      currentAt = fetchedAt = askedAt;
      document.dispatchEvent(new Event("refreshed"));
    }
  } catch {
    signedOut.hidden = true; // the other banner follows, once the screen is old enough to matter
  }
  fetching = false;
  show();
}

function listen() {
  stream?.close();
  heardAt = Date.now();
  // A browser allows six connections to a server, so hidden tabs poll and hold none open.
  stream = document.hidden ? null : new EventSource("/console/pulse");
  stream?.addEventListener("signed_out", () => refresh());
  stream?.addEventListener("message", ({ data: stamp }) => {
    heardAt = Date.now();
    const unchanged = stamp === shownStamp && since(fetchedAt) < REFETCH_MS;
    if (unchanged && !document.querySelector("[data-busy]")) currentAt = heardAt;
    else refresh(stamp);
  });
}

function show() {
  const old = since(currentAt) > LOST_AFTER_MS + (document.hidden ? HIDDEN_GRACE_MS : 0);
  const stalled = Boolean(document.getElementById("stalled"));
  const seconds = Math.round(since(currentAt) / 1000);
  lost.hidden = !old || !signedOut.hidden;
  lost.querySelector("span").textContent = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  const trouble = !signedOut.hidden ? "Signed out" : old ? "Lost contact" : stalled ? "Not evaluating" : "";
  body.classList.toggle("stale", old || stalled);
  contact.textContent = trouble || "● Live";
  document.title = trouble ? `${trouble.toUpperCase()} · ${title}` : title;
}

function wake() {
  show();
  listen();
}

setInterval(() => {
  show();
  if (since(heardAt) > POLL_MS) {
    listen();
    refresh();
  }
}, 1000);
document.addEventListener("visibilitychange", wake);
wake();

for (const form of document.querySelectorAll("form[data-filter]")) {
  form.addEventListener("input", () => {
    history.replaceState(history.state, "", `?${new URLSearchParams(new FormData(form))}`);
    shownStamp = null;
    refresh();
  });
}
