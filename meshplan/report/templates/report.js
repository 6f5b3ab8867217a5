// Users' text enters the page through textContent alone.
function element(tag, parent, text = "") {
  const child = document.createElement(tag);
  child.textContent = text;
  parent?.append(child);
  return child;
}

function popup(item) {
  const box = element("div");
  element("b", box, item.id);
  const table = element("table", box);
  for (const pair of item.figures) {
    const row = element("tr", table);
    pair.forEach((text) => element("td", row, text));
  }
  return box;
}

const map = L.map("map", { crs: L.CRS.Simple, minZoom: -10, maxZoom: 12, zoomSnap: 0.05, zoomDelta: 0.5 });
map.attributionControl.setPrefix("Leaflet");
map.fitBounds(plan.bounds, { padding: [14, 14] });
if (plan.toScale) {
  L.control.scale({ imperial: false }).addTo(map);
  const north = L.control({ position: "topleft" });
  north.onAdd = () => Object.assign(element("div", null, plan.north ? "↑ N" : "↑ y"), { className: "north leaflet-bar" });
  north.addTo(map);
}

const grounds = {};
const overlays = {};
const keys = [];
for (const ground of plan.grounds) {
  grounds[ground.label] = L.imageOverlay(ground.image, ground.bounds, { pane: "tilePane" });
}
const canvas = L.canvas();
for (const shape of plan.shapes) {
  const style = { renderer: canvas, interactive: false, fillColor: shape.colour, weight: 0.5 };
  style.color = shape.faint ? shape.colour : "#585d66";
  style.fillOpacity = shape.faint ? 0.3 : 1;
  const layer = shape.image
    ? L.imageOverlay(shape.image, shape.bounds, { pane: "tilePane", zIndex: 2 })
    : L.layerGroup(shape.rings.map((rings) => L.polygon(rings, style)));
  overlays[shape.label] = layer.addTo(map);
  keys.push([shape.label, shape.colour, ""]);
}
L.polygon(plan.area, { renderer: canvas, interactive: false, fill: false, color: "#1c2430", weight: 1 }).addTo(map);

const onTop = { renderer: L.svg({ pane: "markerPane" }) };
if (plan.links.length) {
  const lines = plan.links.map((link) =>
    L.polyline(link.at, { ...onTop, color: link.colour, weight: 3.5, dashArray: link.standby ? "3 8" : null, className: "link" })
      .bindPopup(() => popup(link)));
  overlays["Links"] = L.layerGroup(lines).addTo(map);
}
for (const [kind, look] of Object.entries(plan.kinds)) {
  const sites = plan.sites.filter((site) => site.kind === kind);
  if (!sites.length) continue;
  const radius = sites.length > 500 || kind === "reflector" ? 3.5 : 5.5;
  const style = { ...onTop, radius, color: "#fff", weight: 1.2, fillColor: look.colour, fillOpacity: 1, className: kind };
  const marks = sites.map((site) => L.circleMarker(site.at, style).bindPopup(() => popup(site)));
  if (!plan.toScale && plan.sites.length <= 40) {
    const label = { permanent: true, direction: "right", offset: [4, 0] };
    marks.forEach((mark, n) => mark.bindTooltip(element("span", null, sites[n].id), label));
  }
  overlays[look.label] = L.layerGroup(marks).addTo(map);
  keys.push([look.label, look.colour, "site"]);
}
L.control.layers(grounds, overlays, { collapsed: false }).addTo(map);

function showLegend(label) {
  const legend = document.getElementById("legend");
  const ground = plan.grounds.find((each) => each.label === label);
  legend.replaceChildren();
  for (const ramp of [ground?.ramp, plan.links.length && plan.loadRamp].filter(Boolean)) {
    const key = element("span", legend, `${ramp.title}: ${ramp.low}`);
    Object.assign(element("i", key), { className: "ramp" }).style.background = `linear-gradient(90deg, ${ramp.colours})`;
    key.append(ramp.high);
  }
  for (const [text, colour, className = ""] of [...(ground?.keys ?? []), ...keys]) {
    const key = element("span", legend);
    Object.assign(element("i", key), { className }).style.background = colour;
    key.append(text);
  }
}
map.on("baselayerchange", (event) => showLegend(event.name));
Object.values(grounds)[0]?.addTo(map);
showLegend(plan.grounds[0]?.label);
