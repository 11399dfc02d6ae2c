// Joins the layers, the legend, the clock and the popups on one Leaflet map.

const OSM_CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const OSM_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const maps = [];

function show(map, data) {
  maps.push(new PlanMap(map, data));
}

class PlanMap {
  constructor(map, data) {
    const container = map.getContainer();
    this.map = map;
    this.frame = document.getElementById(`${container.id}_frame`);
    this.frame.querySelector(".rs-view").append(container);
    this.roads = new Roads(data.roads, data.themes, data.terms);
    this.cells = data.cells && new Cells(data.cells, data.terms);
    this.buildings = data.buildings && new Buildings(data.buildings, data.colours.building);
    this.zones = new Zones(data.zones, data.colours.zone);
    this.excluded = data.excluded && new Excluded(data.excluded, data.colours.excluded);
    this.units = data.units && new Units(data.units, data.time.slot);
    for (const [layer, places] of Object.entries(data.places ?? {})) {
      this[layer] = new PLACES[layer](layer, places, data.colours);
    }
    Object.assign(this, { colours: data.colours, phases: data.phases ?? [], isExample: data.time?.is_example });
    this.tiles = L.tileLayer(OSM_TILES, { attribution: OSM_CREDIT, opacity: 0.55 });
    // Both lie between Leaflet's tiles and its overlays, so that a user's own layers come on top.
    this.still = new Sheet(map, "still", 350, 0.25, (sheet) => this.paintStill(sheet));
    this.live = new Sheet(map, "live", 360, 0.1, (sheet) => this.paintLive(sheet));
    this.popup = new Popup(map, () => this.select(null));
    this.paper = new Paper(this);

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
      this.popup.close();
      this.fit();
    });
  }

  listen() {
    const { map, frame } = this;
    map.on("moveend", () => this.placeSheets((sheet) => !sheet.fillsView()));
    map.on("click", (event) => this.describe(event.latlng));
    map.on("mousemove", (event) => map.getContainer().classList.toggle("rs-pointing", !!this.unitAt(event.latlng)));
    document.addEventListener("keydown", ({ key }) => {
      if (key !== "Escape" || !this.popup.bubble.isOpen()) return;
      const hadFocus = this.popup.bubble.getElement().contains(document.activeElement);
      this.popup.close();
      if (hadFocus) map.getContainer().focus({ preventScroll: true });
    });
    map.on("dragstart", () => (this.follows = false));
    map.on("zoomend", () => this.selected?.place && this.trackSelected());
    frame.addEventListener("change", ({ target }) => target.closest(".rs-legend, .rs-phases") && this.applyLegend());
    new ResizeObserver(() => this.resize()).observe(map.getContainer());
  }

  fit() {
    const { map } = this;
    map.fitBounds(this.home, { animate: false, padding: [14, 14] });
    this.fitted = { zoom: map.getZoom(), centre: map.getCenter() };
  }

  isFitted() {
    const { map, fitted } = this;
    return !fitted || (map.getZoom() === fitted.zoom && map.getCenter().equals(fitted.centre, 1e-4));
  }

  // Keeps the whole plan in view, unless the reader has moved away from that view.
  resize() {
    const { map } = this, { clientWidth, clientHeight } = map.getContainer();
    if (!clientWidth || !clientHeight || this.size?.equals([clientWidth, clientHeight])) return;
    this.size = L.point(clientWidth, clientHeight);
    this.redrawAfter(() => {
      const wasFitted = this.isFitted();
      map.invalidateSize({ animate: false });
      if (wasFitted) this.fit();
      this.popup.fitSize();
      this.popup.keepInView();
    });
  }

  // Paints the sheets once, however many times `change` moves the map.
  redrawAfter(change) {
    this.changing = true;
    change();
    this.changing = false;
    this.placeSheets();
  }

  placeSheets(isDue = () => true) {
    if (this.changing || !this.size) return;
    // At a density that is no whole number, Chromium prints a canvas out of step with the numbers above it.
    const density = this.frame.classList.contains("rs-printing") ? 2 : Math.min(devicePixelRatio, 2);
    for (const sheet of [this.still, this.live].filter(isDue)) sheet.place(density);
  }

  readLegend() {
    const legend = this.frame.querySelector(".rs-legend"), theme = legend.querySelector("select").value;
    this.shown = Object.fromEntries([...legend.querySelectorAll("input")].map((box) => [box.name, box.checked]));
    const phase = (this.shown.phase = Number(this.frame.querySelector(".rs-phases :checked")?.value ?? 0));
    this.shown.gaps = this.shown.corridors && !this.isEarlyPhase();
    this.showsCoverage = legend.querySelector("select").selectedIndex === 0;
    const key = this.showsPoleReach() ? "" : theme;
    for (const part of legend.querySelectorAll("[data-theme]")) part.hidden = part.dataset.theme !== key;
    if (this.phases.length) this.frame.querySelector(".rs-phases output").textContent = this.phases[phase - 1] ?? "";
    for (const note of legend.querySelectorAll("[data-with]")) note.hidden = !this.shown[note.dataset.with];
    for (const count of legend.querySelectorAll("[data-count]")) {
      count.textContent = whole(this.units.built(this.shown).filter((unit) => unit.layer.name === count.dataset.count).length);
    }
    this.roads.colourBy(theme, phase);
    if (this.shown.tiles) this.tiles.addTo(this.map);
    else this.tiles.remove();
  }

  applyLegend() {
    const { phase } = this.shown;
    this.readLegend();
    // Only a unit's popup is the same in every phase.
    if (this.selected ? !this.units.visible(this.shown).includes(this.selected) : phase !== this.shown.phase) this.popup.close();
    this.clock?.set(this.time);
    this.still.draw();
    this.live.draw();
  }

  isEarlyPhase() {
    return this.shown.phase > 0 && this.shown.phase < this.phases.length;
  }

  // A plan of an earlier format has no shares of roads by phase. What its poles reach stands in for them.
  showsPoleReach() {
    return this.showsCoverage && this.isEarlyPhase() && this.roads.data.covered[0][1].length === 1;
  }

  shows(layer) {
    const isOfTheEnd = layer === "cells" || (layer === "points" && this.points?.data.reached.length === 1);
    return this.shown[layer] && !(isOfTheEnd && this.isEarlyPhase());
  }

  paintStill(sheet) {
    const { shown, units, colours } = this, isPartial = this.showsPoleReach();
    for (const layer of ["buildings", "cells", "excluded", "districts", "corridors"]) {
      if (this.shows(layer)) this[layer].paint(sheet, shown);
    }
    if (shown.ranges && !units.corners.length) units.paintReach(sheet, units.visible(shown), 4.5 * roadBoldness(sheet), tint);
    if (shown.roads) this.roads.paint(sheet, isPartial && colours.uncovered);
    if (shown.roads && isPartial) units.paintReach(sheet, units.built(shown), 1.2 * roadBoldness(sheet), () => colours.covered);
    units?.paintRoutes(sheet, units.built(shown).filter((unit) => shown[`${unit.layer.name}Routes`]), 2, 0.85);
    for (const layer of ["points", "must_reach", "sites"]) if (this.shows(layer)) this[layer].paint(sheet, shown);
  }

  paintLive(sheet) {
    if (this.shown.zones) this.zones.paint(sheet, this.time);
    this.outline?.(sheet);
    if (this.selected?.place) this.paintSelected(sheet, this.selected);
    if (this.shown.zones) this.zones.label(sheet, this.time, this.units?.items ?? []);
    this.flags = this.shows("points") ? this.points.paintRanks(sheet, this.shown, this.units) : [];
    this.units?.paint(sheet, this.shown);
  }

  paintSelected(sheet, unit) {
    if (this.buildings && unit.layer.name !== "gone") this.units.paintSight(sheet, unit, this.buildings);
    this.units.paintReach(sheet, [unit], 1.6 * roadBoldness(sheet));
    this.units.paintRoutes(sheet, [unit], 4, 0.9);
    sheet.pen.beginPath();
    for (const end of [unit.place, project(this.popup.bubble.getLatLng())]) sheet.pen.lineTo(...sheet.pixel(end));
    sheet.stroke("#1d2329", 1, 0.7, [2, 3]);
  }

  moveTo(time) {
    this.time = time;
    this.units.moveTo(time);
    if (this.selected) this.trackSelected();
    if (this.selected && this.follows) this.popup.keepInView({ centre: true });
    this.live.draw();
    return this.status(time);
  }

  status(time) {
    const vehicles = this.units.built(this.shown).filter((unit) => unit.layer.moves);
    const zones = this.zones.items.length, present = vehicles.filter((unit) => unit.place).length;
    const active = this.zones.items.filter((zone) => this.zones.isActive(zone, time)).length;
    const count = (some, all, noun) => `${whole(some)} of ${whole(all)} ${noun}${all > 1 ? "s" : ""}`;
    const rest = present < vehicles.length ? " (the rest are outside the area, or not running)" : "";
    return [
      this.isExample && "One example day",
      vehicles.length && `${count(present, vehicles.length, "vehicle")} on the map${rest}`,
      zones && `${count(active, zones, "zone")} active`,
    ].filter(Boolean).join(" · ");
  }

  // While a vehicle is off the map, its popup waits where it was last seen.
  trackSelected() {
    const { popup, selected: unit } = this;
    const places = unit.place ? [this.above(unit), unproject(unit.place)] : [popup.bubble.getLatLng(), popup.subject];
    popup.update(...places, this.units.news(unit, this.time));
  }

  // Where a unit's popup points: north of what the unit reaches, as far as the view has room.
  above({ place }) {
    const range = this.units.range * mercatorStretch(unproject(place).lat);
    return unproject({ x: place.x, y: place.y + Math.min(range, (0.15 * this.size.y) / this.live.scale) });
  }

  unitAt(latlng) {
    return this.units?.nearest(project(latlng), 12 / this.live.scale, this.shown);
  }

  describe(latlng) {
    const unit = this.unitAt(latlng);
    if (unit) return this.openUnit(unit);
    for (const layer of ["sites", "must_reach", "points", "corridors", "roads", "zones", "excluded", "cells", "districts"]) {
      const content = this.shows(layer) && this[layer].describe(project(latlng), 5 / this.live.scale, this.shown.phase);
      if (content) return this.openPlace(content, latlng);
    }
  }

  openPlace(content, latlng) {
    this.popup.open(content, latlng);
    this.outline = content.outline;
    this.live.draw();
  }

  openUnit(unit) {
    this.popup.open(unit, this.above(unit), unproject(unit.place), this.units.news(unit, this.time));
    this.select(unit);
  }

  // The map follows a chosen vehicle until the reader drags it away.
  select(unit) {
    Object.assign(this, { selected: unit, follows: !!unit?.layer.moves, outline: null });
    this.live.draw();
  }

  switchOn(layer) {
    this.frame.querySelector(`.rs-legend [name="${layer}"]`).checked = true;
    this.applyLegend();
  }

  // Returns the phase's button.
  setPhase(phase) {
    const button = Object.assign(this.frame.querySelector(`.rs-phases [value="${phase}"]`), { checked: true });
    this.readLegend();
    return button;
  }

  showPhase(phase) {
    const button = this.setPhase(phase);
    this.popup.close();
    this.fit();
    this.applyLegend();
    return button;
  }

  zoomTo(point) {
    this.map.setView(unproject(point), Math.max(this.map.getZoom(), this.buildings ? 15.5 : 14), { animate: false });
  }

  // Goes to a unit, in a phase and at a time when it is on the map.
  showUnit(id) {
    const unit = this.units.items.find((item) => item.id === id);
    this.popup.close();
    if (this.shown.phase && unit.phase > this.shown.phase) this.showPhase(unit.phase);
    if (!this.shown[unit.layer.name]) this.switchOn(unit.layer.name);
    if (!unit.place) this.clock?.set(this.units.firstSeen(unit) ?? this.time);
    if (!unit.place) return this.popup.open(unit, this.map.getCenter(), undefined, [["Off the map", "all day"]]);
    this.zoomTo(unit.place);
    this.openUnit(unit);
  }

  // Goes to a district, a corridor or a point, whose id is such as "points:3".
  showPlace(id) {
    const [layer, place] = id.split(":"), places = this[layer];
    const box = places.bounds(Number(place)), anchor = places.anchor(place);
    if (!this.shown[layer]) this.switchOn(layer);
    if (!this.shows(layer)) this.showPhase(0);
    if (!box) this.zoomTo(anchor);
    else {
      const corners = [{ x: box.west, y: box.south }, { x: box.east, y: box.north }].map(unproject);
      this.map.fitBounds(corners, { animate: false, padding: [20, 20] });
    }
    this.openPlace(places.content(place, this.shown.phase), unproject(anchor));
  }
}
