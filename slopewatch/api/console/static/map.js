// Draws sites and routes with Leaflet. Each is a link, so it opens by click, tap or keyboard.
// Names reach the page only through textContent and attributes, never as markup.

const TONES = ["normal", "unknown", "watch", "warning", "closure"];
const ROOM_PX = 24; // with less of the map's width than this for each site in view, the calm ones shrink
const MOST_LABELS = 80;
const SIDES = ["right", "left", "above", "below"];
const GAP_PX = { site: 14, route: 20 }; // from a point to its label, as in map.css
const PIN_PX = 11; // from the middle of a pin to its edge

const frame = document.getElementById("map");
const canvas = frame.querySelector(".canvas");
const drawn = new Map(); // by id
let [map, extent, lastText] = [null, null, ""];

const latLng = ([longitude, latitude]) => L.latLng(latitude, longitude);
const pixel = (spot) => map.latLngToContainerPoint(spot);
const rank = (place) => TONES.indexOf(place.tone) + (place.road === "open" ? 0 : TONES.length);

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

/** Fetches the places and draws them. Resolves to whether any has changed. */
export async function redraw() {
  const reply = await fetch(frame.dataset.source, { signal: AbortSignal.timeout(8000) });
  if (!reply.ok || reply.redirected) throw new Error(`the map's data: ${reply.status}`);
  const text = await reply.text();
  if (text === lastText) return false;
  draw(JSON.parse(text));
  lastText = text;
  return true;
}

function draw(places) {
  extent = L.latLngBounds(places.flatMap((place) => [place.point, ...place.line].map(latLng)));
  if (!map) start();
  const shapes = new Map(places.map((each) => [each.id, JSON.stringify([each.name, each.href, each.point, each.line])]));
  for (const [id, { shape, layers }] of drawn) {
    if (shapes.get(id) === shape) continue;
    layers.forEach((layer) => layer.remove()); // the settings have been reloaded
    drawn.delete(id);
  }
  for (const place of places) {
    if (!drawn.has(place.id)) drawn.set(place.id, { shape: shapes.get(place.id), ...add(place) });
    paint(drawn.get(place.id), place);
  }
  const lines = [...drawn.values()].filter((each) => each.line);
  lines.sort((a, b) => b.place.is_route - a.place.is_route || rank(a.place) - rank(b.place));
  for (const { casing, line } of lines) [casing, line].forEach((path) => path.bringToFront());
  arrangeLabels();
}

function start() {
  const { tiles, maxZoom } = frame.dataset;
  // Until it is asked for, the map leaves the wheel and a single finger to scroll the page.
  map = L.map(canvas, {
    attributionControl: false, scrollWheelZoom: false, dragging: !L.Browser.mobile, zoomSnap: 0.25, maxZoom: 19,
  });
  if (history.state?.view) map.setView(...history.state.view);
  else showAll();
  // Public tile servers ask who is using them. They learn our address, but not the page.
  if (tiles) L.tileLayer(tiles, { maxNativeZoom: Number(maxZoom), maxZoom: 19, referrerPolicy: "strict-origin" }).addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  map.on("focus", () => map.scrollWheelZoom.enable());
  map.on("blur", () => map.scrollWheelZoom.disable());
  map.on("zoomend", () => map.dragging.enable());
  map.on("moveend", arrangeLabels);
  // Going back to the page, or reloading it, keeps the view.
  map.on("zoomend dragend", () => history.replaceState({ view: [map.getCenter(), map.getZoom()] }, ""));
  frame.querySelector("button").addEventListener("click", showAll);
}

function showAll() {
  map.fitBounds(extent, { padding: [canvas.clientWidth / 12, 44], maxZoom: 14, animate: false });
}

function add(place) {
  const [link, label] = [element("a", ""), element("span", "label", place.name)];
  Object.assign(link, { href: place.href, id: `pin-${place.id}` });
  link.append(element("span", "symbol"), label);
  // Where its label may stand. A route's tries the middle of its line, and then each end.
  const { line: points, is_route: isRoute } = place;
  const spots = isRoute && points.length ? [halfway(points), latLng(points[0]), latLng(points.at(-1))] : [latLng(place.point)];
  const icon = L.divIcon({ html: link, className: "", iconSize: [0, 0] });
  const marker = L.marker(spots[0], { icon, keyboard: false, interactive: false }).addTo(map);
  // The browser would scroll the map's frame to a pin that is out of view, behind Leaflet's back.
  link.addEventListener("focus", () => {
    if (link.matches(":focus-visible")) map.panInside(marker.getLatLng(), { padding: [40, 40], animate: false });
  });
  const parts = { link, marker, spots, layers: [marker], label: isRoute ? link : label };
  if (!place.line.length) return parts;
  const [casing, line] = [11, 7].map((weight) =>
    L.polyline(place.line.map(latLng), { weight })
      .on("click", () => link.click())
      .bindTooltip(() => element("span", "", link.title), { sticky: true })
      .addTo(map),
  );
  for (const path of [casing, line]) path.getElement().tabIndex = -1; // the keyboard has the link
  casing.getElement().classList.add("casing");
  line.getElement().id = `line-${place.id}`;
  return { ...parts, casing, line, layers: [marker, casing, line] };
}

/** The middle of the line's longest step among its middle third, which is clear of its sites. */
function halfway(line) {
  const third = Math.floor((line.length - 1) / 3);
  const points = line.slice(third, line.length - third).map(latLng);
  const steps = points.slice(1).map((end, number) => [points[number], end]);
  const [longest] = steps.sort((a, b) => b[0].distanceTo(b[1]) - a[0].distanceTo(a[1]));
  return L.latLngBounds(longest).getCenter();
}

function paint(each, place) {
  const road = { open: "", closed: "shut" }[place.road] ?? "narrowed";
  const state = `${place.tone} ${road} ${place.unknown ? "unmeasured" : ""}`;
  each.place = place;
  each.link.className = `pin ${place.is_route ? "of-route" : "of-site"} ${state}`;
  each.link.title = `${place.name}: ${place.text}`;
  each.link.setAttribute("aria-label", each.link.title);
  each.marker.setZIndexOffset(2000 * rank(place) + (place.is_route ? 1000 : 0));
  each.line?.getElement().setAttribute("class", `leaflet-interactive stretch ${state}`);
}

/** Gives each label the first side on which it covers nothing: routes first, then the gravest. */
function arrangeLabels() {
  const view = L.bounds([0, 0], map.getSize());
  const inView = [...drawn.values()]
    .map((each) => ({ ...each, spots: each.spots.filter((spot) => view.contains(pixel(spot))) }))
    .filter(({ spots }) => spots.length)
    .sort((a, b) => b.place.is_route - a.place.is_route || rank(b.place) - rank(a.place));
  const sites = inView.filter(({ place }) => !place.is_route);
  const crowded = sites.length * ROOM_PX > canvas.clientWidth;
  canvas.classList.toggle("crowded", crowded);
  const notable = ({ place }) => !crowded || place.is_route || rank(place) > 0;
  const origin = canvas.getBoundingClientRect();
  const taken = [
    ...sites.filter(notable).map(({ spots }) => pixel(spots[0])).map((at) => L.bounds(at.subtract([PIN_PX, PIN_PX]), at.add([PIN_PX, PIN_PX]))),
    ...[...canvas.querySelectorAll(".leaflet-control")]
      .map((control) => control.getBoundingClientRect())
      .map((box) => L.bounds([box.left - origin.x, box.top - origin.y], [box.right - origin.x, box.bottom - origin.y])),
  ];
  // A label keeps off the lines too, where it has the choice.
  const steps = [...drawn.values()].flatMap(({ place }) => {
    const points = crowded ? [] : place.line.map((point) => pixel(latLng(point)));
    return points.slice(1).map((end, number) => [points[number], end]);
  });
  const chosen = new Map();
  for (const { place, label, spots } of inView.filter(notable).slice(0, MOST_LABELS)) {
    const gap = GAP_PX[place.is_route ? "route" : "site"];
    const fitting = spots
      .flatMap((spot) => SIDES.map((side) => ({ spot, side, box: labelBox(label, pixel(spot), side, gap) })))
      .filter(({ box }) => view.contains(box));
    const clear = fitting.filter(({ box }) => !taken.some((other) => other.overlaps(box)));
    const best = clear.find(({ box }) => !steps.some((step) => L.LineUtil.clipSegment(...step, box))) ?? clear[0];
    if (best) taken.push(best.box);
    chosen.set(label, best);
  }
  for (const { label, marker, spots } of drawn.values()) {
    const { side = "", spot = spots[0] } = chosen.get(label) ?? {};
    label.dataset.side = side;
    if (spot !== marker.getLatLng()) marker.setLatLng(spot);
  }
}

function labelBox({ offsetWidth: width, offsetHeight: height }, at, side, gap) {
  const corner = at.add({
    right: [gap, -height / 2], left: [-gap - width, -height / 2],
    above: [-width / 2, -gap - height], below: [-width / 2, gap],
  }[side]);
  return L.bounds(corner, corner.add([width, height]));
}
