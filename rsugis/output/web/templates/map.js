// Joins the layers, the legend, the clock and the popups on one Leaflet map.

const OSM_CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const OSM_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const maps = [];

function show(map, data) {
  maps.push(new PlanMap(map, data));
}

// Names only ever reach the page as text content.
function popupContent({ title, kind, facts }) {
  const add = (parent, tag, textContent = "") => Object.assign(L.DomUtil.create(tag, "", parent), { textContent });
  const box = L.DomUtil.create("div", "rs-popup");
  add(box, "b", title);
  add(box, "small", kind);
  const list = add(box, "dl");
  for (const [label, value] of facts) {
    add(list, "dt", label);
    add(list, "dd", value);
  }
  return box;
}

class PlanMap {
  constructor(map, data) {
    const container = map.getContainer();
    this.map = map;
    this.frame = document.getElementById(`${container.id}_frame`);
    this.frame.querySelector(".rs-view").append(container);
    this.roads = new Roads(data.roads, data.themes, data.terms);
    this.cells = new Cells(data.cells, data.terms);
    this.buildings = data.buildings && new Buildings(data.buildings, data.colours.building);
    this.zones = new Zones(data.zones, data.colours.zone);
    this.excluded = data.excluded && new Excluded(data.excluded, data.colours.excluded);
    this.units = data.units && new Units(data.units, data.colours, data.time.slot);
    this.tiles = L.tileLayer(OSM_TILES, { attribution: OSM_CREDIT, opacity: 0.55 });
    // Both lie between Leaflet's tiles and its overlays, so that a user's own layers come on top.
    this.still = new Sheet(map, "still", 350, 0.25, (sheet) => this.paintStill(sheet));
    this.live = new Sheet(map, "live", 360, 0.1, (sheet) => this.paintLive(sheet));
    this.popup = L.popup({ maxWidth: 260, offset: [0, 2] }).on("remove", () => this.select(null));

    const [west, south, east, north] = data.bounds;
    this.home = L.latLngBounds([south, west], [north, east]);
    this.addControls(data.osm);
    this.readLegend();
    const bar = this.frame.querySelector(".rs-time");
    this.clock = bar && new Clock(bar, data.time, (time) => this.moveTo(time));
    if (this.clock) this.clock.set(data.time.first);
    else if (data.time) this.moveTo(data.time.first);
    this.listen();
    this.resize();
  }

  addControls(osm) {
    const { map } = this;
    map.options.maxZoom = 18;
    map.attributionControl.setPrefix(false);
    if (osm) map.attributionControl.addAttribution(OSM_CREDIT);
    L.control.scale({ imperial: false }).addTo(map);
    const home = L.DomUtil.create("a", "rs-home", map.zoomControl.getContainer());
    Object.assign(home, { href: "#", role: "button", title: "Show everything", ariaLabel: "Show everything" });
    L.DomEvent.disableClickPropagation(home).on(home, "click", (event) => {
      event.preventDefault();
      this.fit();
    });
  }

  listen() {
    const { map, frame } = this;
    map.on("moveend", () => this.placeSheets((sheet) => !sheet.fillsView()));
    map.on("click", (event) => this.describe(event.latlng));
    map.on("mousemove", (event) => map.getContainer().classList.toggle("rs-pointing", !!this.unitAt(event.latlng)));
    frame.querySelector(".rs-legend").addEventListener("change", () => {
      this.readLegend();
      this.still.draw();
      this.live.draw();
    });
    new ResizeObserver(() => this.resize()).observe(map.getContainer());
    // A browser lays out its pages without running scripts, so the map takes its size on paper beforehand.
    for (const event of ["beforeprint", "afterprint"]) {
      addEventListener(event, () => {
        this.clock?.pause();
        frame.classList.toggle("rs-printing", event === "beforeprint");
        this.resize();
      });
    }
  }

  fit() {
    const { map } = this;
    map.fitBounds(this.home, { animate: false, padding: [14, 14] });
    this.fitted = { zoom: map.getZoom(), centre: map.getCenter() };
  }

  // Keeps the whole plan in view, unless the reader has moved away from that view.
  resize() {
    const { map, fitted } = this, { clientWidth, clientHeight } = map.getContainer();
    if (!clientWidth || !clientHeight || this.size?.equals([clientWidth, clientHeight])) return;
    this.size = L.point(clientWidth, clientHeight);
    this.resizing = true;
    const moved = fitted && (map.getZoom() !== fitted.zoom || !map.getCenter().equals(fitted.centre, 1e-4));
    map.invalidateSize({ animate: false });
    if (!moved) this.fit();
    this.resizing = false;
    this.placeSheets();
  }

  placeSheets(isDue = () => true) {
    if (this.resizing || !this.size) return;
    const density = this.frame.classList.contains("rs-printing") ? 2.5 : Math.min(devicePixelRatio, 2);
    for (const sheet of [this.still, this.live].filter(isDue)) sheet.place(density);
  }

  readLegend() {
    const legend = this.frame.querySelector(".rs-legend"), theme = legend.querySelector("select").value;
    this.shown = Object.fromEntries([...legend.querySelectorAll("input")].map((box) => [box.name, box.checked]));
    for (const key of legend.querySelectorAll("[data-theme]")) key.hidden = key.dataset.theme !== theme;
    for (const note of legend.querySelectorAll("[data-with]")) note.hidden = !this.shown[note.dataset.with];
    this.roads.colourBy(theme);
    if (this.shown.tiles) this.tiles.addTo(this.map);
    else this.tiles.remove();
  }

  paintStill(sheet) {
    const { shown, units } = this;
    for (const layer of ["buildings", "cells", "excluded"]) if (shown[layer]) this[layer].paint(sheet);
    if (shown.ranges && !units.corners.length) {
      const poles = units.items.filter((unit) => shown[unit.type]);
      units.paintReach(sheet, poles, 4.5 * roadBoldness(sheet), tint);
    }
    if (shown.roads) this.roads.paint(sheet);
    units?.paintRoutes(sheet, units.items.filter((unit) => shown[`${unit.type}Routes`]), 2, 0.85);
  }

  paintLive(sheet) {
    if (this.shown.zones) this.zones.paint(sheet, this.time);
    if (this.selected?.place) this.paintSelected(sheet, this.selected);
    if (this.shown.zones) this.zones.label(sheet, this.time, this.units?.items ?? []);
    this.units?.paint(sheet, this.shown);
  }

  paintSelected(sheet, unit) {
    if (this.buildings) this.units.paintSight(sheet, unit, this.buildings);
    this.units.paintReach(sheet, [unit], 1.6 * roadBoldness(sheet));
    this.units.paintRoutes(sheet, [unit], 4, 0.9);
    sheet.pen.beginPath();
    for (const end of [unit.place, project(this.popup.getLatLng())]) sheet.pen.lineTo(...sheet.pixel(end));
    sheet.stroke("#1d2329", 1, 0.7, [2, 3]);
  }

  moveTo(time) {
    this.time = time;
    this.units.moveTo(time);
    if (this.selected?.place) this.popup.setLatLng(this.above(this.selected));
    else if (this.selected) this.popup.close();
    this.live.draw();
    const vehicles = this.units.items.filter((unit) => unit.moves);
    const active = this.zones.items.filter((zone) => this.zones.isActive(zone, time)).length;
    const zones = this.zones.items.length, running = vehicles.filter((unit) => unit.place).length;
    const count = (some, all, noun) => (all ? [`${whole(some)} of ${whole(all)} ${noun}`] : []);
    return [
      ...count(running, vehicles.length, vehicles.length > 1 ? "vehicles in service" : "vehicle in service"),
      ...count(active, zones, zones > 1 ? "zones active" : "zone active"),
    ].join(" · ");
  }

  // Where a unit's popup points: north of what the unit reaches, as far as the view has room.
  above({ place }) {
    const range = this.units.range * mercatorStretch(unproject(place).lat);
    return unproject({ x: place.x, y: place.y + Math.min(range, (0.2 * this.size.y) / this.live.scale) });
  }

  unitAt(latlng) {
    return this.units?.nearest(project(latlng), 12 / this.live.scale, this.shown);
  }

  describe(latlng) {
    const unit = this.unitAt(latlng);
    if (unit) return this.open(unit, this.above(unit), unit);
    for (const layer of ["roads", "zones", "excluded", "cells"]) {
      const content = this.shown[layer] && this[layer].describe(project(latlng), 5 / this.live.scale);
      if (content) return this.open(content, latlng, null);
    }
  }

  open(content, latlng, unit) {
    this.popup.close();
    this.popup.options.autoPan = true;
    this.popup.setLatLng(latlng).setContent(popupContent(content)).openOn(this.map);
    // The popup follows its vehicle, and must not drag the map after it.
    this.popup.options.autoPan = false;
    this.select(unit);
  }

  select(unit) {
    this.selected = unit;
    this.live.draw();
  }

  // Goes to a unit, at a time when it is in service.
  showUnit(id) {
    const unit = this.units.items.find((item) => item.id === id);
    if (!unit.place) this.clock?.set(this.units.firstSeen(unit) ?? this.time);
    if (!unit.place) return;
    this.map.setView(unproject(unit.place), Math.max(this.map.getZoom(), this.buildings ? 15.5 : 14), { animate: false });
    this.open(unit, this.above(unit), unit);
  }
}
