// The map on paper: the whole plan with its poles numbered, wherever the reader had been looking,
// and in whichever phase.
// Close-ups follow for poles that are too crowded to number there, and a small map of each phase.

const MOST_CLOSE_UPS = 26; // A to Z

class Paper {
  constructor(plan) {
    Object.assign(this, { plan, map: plan.map });
    // A browser lays out its pages without running scripts, so the map takes its form on paper beforehand.
    addEventListener("beforeprint", () => this.layOut());
    addEventListener("afterprint", () => this.putAway());
  }

  layOut() {
    const { plan, map } = this, { frame } = plan;
    this.putAway();
    plan.clock?.pause();
    plan.popup.close();
    this.view = plan.isFitted() ? null : [map.getCenter(), map.getZoom()];
    this.phase = plan.shown.phase;
    this.setPhase(0);
    this.plates = L.DomUtil.create("div", "rs-plates");
    (frame.parentElement.querySelector(".map-note") ?? frame).after(this.plates);
    frame.classList.add("rs-printing");
    this.showWhole();

    this.poles = plan.units?.visible(plan.shown).filter((unit) => unit.number && unit.place) ?? [];
    const numbers = this.number(), zoom = map.getZoom();
    const crowded = this.without(this.poles, numbers), closeUps = [];
    if (crowded.length || plan.phases.length) {
      frame.classList.add("rs-close-up");
      this.showWhole();
      this.addPhases();
      const left = this.addCloseUps(crowded, zoom, closeUps).length;
      if (left) append(this.plates, "p", `${whole(left)} poles are too crowded to number. Their rows give their positions.`);
      frame.classList.remove("rs-close-up");
      this.showWhole();
    }
    // A pole that is numbered in a close-up is not numbered again, so that the whole plan stays legible.
    const inCloseUps = new Set(closeUps.flatMap((closeUp) => closeUp.numbers.map(({ pole }) => pole)));
    const own = numbers.filter(({ pole }) => !inCloseUps.has(pole));
    this.numbers = drawNumbers(frame.querySelector(".rs-view"), map.getSize(), own);
    for (const closeUp of closeUps) this.outline(closeUp);
  }

  putAway() {
    if (!this.plates) return;
    this.plates.remove();
    this.numbers?.remove();
    this.plates = null;
    this.plan.frame.classList.remove("rs-printing");
    this.setPhase(this.phase);
    this.showWhole();
    if (this.view) this.map.setView(...this.view, { animate: false });
  }

  // The sheets are left to be painted anew, which is what `showWhole` does.
  setPhase(phase) {
    const { plan } = this;
    if (!plan.phases.length) return;
    plan.setPhase(phase);
    const status = plan.frame.querySelector(".rs-status");
    if (status) status.textContent = plan.status(plan.time);
  }

  showWhole() {
    this.plan.redrawAfter(() => {
      this.map.invalidateSize({ animate: false });
      this.plan.size = this.map.getSize();
      this.plan.fit();
    });
  }

  number() {
    const { units, live, flags } = this.plan;
    return this.poles.length ? placeNumbers(this.map, this.poles, units.symbolSize(live) + 1, flags) : [];
  }

  without(poles, numbers) {
    const numbered = new Set(numbers.map(({ pole }) => pole));
    return poles.filter((pole) => !numbered.has(pole));
  }

  // Zooms in from `zoom` on the poles until each has a number, and returns those that got none.
  addCloseUps(poles, zoom, closeUps) {
    const { map, plan } = this;
    if (!poles.length || closeUps.length === MOST_CLOSE_UPS || zoom >= map.getMaxZoom()) return poles;
    const bounds = L.latLngBounds(poles.map((pole) => unproject(pole.place)));
    const closer = Math.min(map.getBoundsZoom(bounds, false, L.point(90, 90)), zoom + 2.5);
    if (closer < Math.min(zoom + 1, map.getMaxZoom())) {
      // They lie too far apart for one close-up, so they are halved along their longer side.
      const box = L.bounds(poles.map(({ place }) => [place.x, place.y])), size = box.getSize();
      const axis = size.x / plan.size.x > size.y / plan.size.y ? "x" : "y";
      const side = (isLow) => poles.filter(({ place }) => place[axis] < box.getCenter()[axis] === isLow);
      return [true, false].flatMap((isLow) => this.addCloseUps(side(isLow), zoom, closeUps));
    }
    plan.redrawAfter(() => map.setView(bounds.getCenter(), closer, { animate: false }));
    const numbers = this.number(), letter = String.fromCharCode(65 + closeUps.length);
    closeUps.push({ letter, numbers, bounds: map.getBounds() });
    drawNumbers(this.addPlate(`Close-up ${letter}`), map.getSize(), numbers);
    return this.addCloseUps(this.without(poles, numbers), closer, closeUps);
  }

  addPhases() {
    const { plan } = this;
    plan.phases.forEach((caption, i) => {
      plan.redrawAfter(() => this.setPhase(i + 1));
      this.addPlate(caption, "rs-small");
    });
    this.setPhase(0);
  }

  // A picture of the map as it is now.
  addPlate(caption, className = "") {
    const { plan } = this, size = this.map.getSize(), figure = append(this.plates, "figure", "", className);
    const picture = append(figure, "div");
    const pen = Object.assign(append(picture, "canvas"), { width: 2 * size.x, height: 2 * size.y }).getContext("2d");
    pen.scale(2, 2);
    Object.assign(pen, { fillStyle: "#fbfaf8" }).fillRect(0, 0, size.x, size.y);
    for (const { canvas, size: { x, y } } of [plan.still, plan.live]) {
      pen.drawImage(canvas, (size.x - x) / 2, (size.y - y) / 2, x, y);
    }
    if (!className) picture.append(plan.frame.querySelector(".leaflet-control-scale").cloneNode(true));
    append(figure, "figcaption", caption);
    return picture;
  }

  // Marks on the whole plan what a close-up shows.
  outline({ bounds, letter }) {
    const [from, to] = [bounds.getNorthWest(), bounds.getSouthEast()].map((at) => this.map.latLngToContainerPoint(at));
    appendShape(this.numbers, "path", { d: `M${from.x} ${from.y}H${to.x}V${to.y}H${from.x}Z` });
    appendShape(this.numbers, "text", { class: "rs-letter", x: Math.max(from.x, 0) + 8, y: Math.max(from.y, 0) + 14 }, letter);
  }
}
