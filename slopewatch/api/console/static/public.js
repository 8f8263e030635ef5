// Keeps the public page and its map up to date. It asks only for what the public may know, so it
// polls the map's data, and fetches the page again when that changes.

import { redraw } from "./map.js";
import { morph } from "./morph.js";

const POLL_MS = 4000;
const REFETCH_MS = 60000; // for the times on the page
const LOST_AFTER_MS = 20000;

let [currentAt, fetchedAt] = [Date.now(), Date.now()];

async function update() {
  if ((await redraw()) || Date.now() - fetchedAt > REFETCH_MS) {
    fetchedAt = 0; // so that a failure is tried again
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (!reply.ok || !fresh.getElementById("roads")) return;
    for (const part of document.querySelectorAll("[data-live]")) morph(part, fresh.getElementById(part.id));
    fetchedAt = Date.now();
  }
  currentAt = Date.now();
}

async function poll() {
  if (!document.hidden) {
    await update().catch(() => {});
    document.getElementById("lost").hidden = Date.now() - currentAt < LOST_AFTER_MS;
  }
  setTimeout(poll, POLL_MS);
}

poll();
