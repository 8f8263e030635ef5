// Redraws the map whenever live.js has brought the page up to date.

import { redraw } from "./map.js";

let [busy, wanted] = [false, false];

async function follow() {
  wanted = true;
  if (busy) return;
  [busy, wanted] = [true, false];
  const drawn = await redraw().then(() => true, () => false);
  document.getElementById("map-failed").hidden = drawn;
  busy = false;
  if (wanted) follow();
  else if (!drawn) setTimeout(follow, 4000);
}

document.addEventListener("refreshed", follow);
follow();
