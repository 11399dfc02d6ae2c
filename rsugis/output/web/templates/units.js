// The units, where they are at one time. Each type has its own shape, so that colour is never the only cue.

const SYMBOLS = {
  circle: { size: 1 },
  triangle: { size: 1.35, corners: [[0, -1.1], [1, 0.7], [-1, 0.7]] },
  square: { size: 0.9, corners: [[-1, -1], [1, -1], [1, 1], [-1, 1]] },
  diamond: { size: 1.3, corners: [[0, -1], [1, 0], [0, 1], [-1, 0]] },
  cross: {
    size: 1.2,
    corners: [[-0.7, -1], [0, -0.3], [0.7, -1], [1, -0.7], [0.3, 0], [1, 0.7], [0.7, 1], [0, 0.3], [-0.7, 1], [-1, 0.7], [-0.3, 0], [-1, -0.7]],
  },
};

const mercatorStretch = (latitude) => 1 / Math.cos((latitude * Math.PI) / 180);

// A pale version of a colour. Unlike a transparent one, it gets no darker where two poles reach one road.
const tint = (colour) => `rgb(${colour.match(/\w\w/g).map((hex) => Math.round(170 + parseInt(hex, 16) / 3))})`;

// Spans of time in order, such as stays or trips, for each unit.
class Spans {
  constructor({ sizes, start, length }) {
    Object.assign(this, { first: unpackOffsets(sizes), start: unpackSteps(start), length: unpack(length) });
  }

  // The span of a unit that is under way, and the next one. Either is null if there is none.
  at(unit, time) {
    const first = this.first[unit.index], end = this.first[unit.index + 1];
    let next = first;
    for (let high = end; next < high; ) {
      const middle = (next + high) >> 1;
      if (this.start[middle] <= time) next = middle + 1;
      else high = middle;
    }
    return { now: next > first && time < this.end(next - 1) ? next - 1 : null, next: next < end ? next : null };
  }

  end(span) {
    return this.start[span] + this.length[span];
  }
}

class Units {
  constructor(data, slot) {
    const { stays, shape, legs } = data, layers = new Map(data.layers.map((layer) => [layer.name, layer]));
    // They are drawn in this order: large vehicles, small ones, and then poles, so that no vehicle hides one.
    const height = ({ layer }) => (!layer.moves ? 2 : layer.symbol === "diamond" ? 0 : 1);
    this.items = data.items.map((unit, index) => ({ ...unit, index, layer: layers.get(unit.layer) }));
    this.items.sort((a, b) => height(a) - height(b));
    this.stays = Object.assign(new Spans(stays), { x: unpackSteps(stays.x), y: unpackSteps(stays.y) });
    this.legs = legs && Object.assign(new Spans(legs), { text: unpackText(legs.text) });
    Object.assign(this, { slot, range: data.range_m, corners: shape.corners, blockedRange: shape.blocked_m });
    Object.assign(this, { routes: new Lines(data.routes), reach: new Lines(data.reach) });
    this.centres = shape.centres && { x: unpackSteps(shape.centres.x), y: unpackSteps(shape.centres.y) };
  }

  // The units that stand by the phase that is shown, if any is.
  built({ phase }) {
    return phase ? this.items.filter((unit) => unit.phase <= phase) : this.items;
  }

  visible(shown) {
    return this.built(shown).filter((unit) => shown[unit.layer.name]);
  }

  // Sets each unit's `place`, which is null while it is out of service or outside the area.
  moveTo(time) {
    const { stays } = this;
    for (const unit of this.items) {
      const { now, next } = stays.at(unit, time), end = stays.end(now);
      // The plan has one position a slot. Between slots, which only play shows, a vehicle glides to the next.
      const part = next !== null && stays.start[next] === end ? Math.max(0, 1 - (end - time) / this.slot) : 0;
      const between = (values) => (part ? values[now] + part * (values[next] - values[now]) : values[now]);
      unit.place = now === null ? null : { x: between(stays.x), y: between(stays.y), stay: now };
    }
  }

  // When a unit first comes onto the map, or null if it never does.
  firstSeen(unit) {
    const { next } = this.stays.at(unit, -Infinity);
    return next === null ? null : this.stays.start[next];
  }

  // What a vehicle is doing and where it goes next, as facts for its popup.
  news(unit, time) {
    if (!unit.layer.moves) return [];
    const { legs } = this, { now, next } = legs.at(unit, time), facts = [];
    const isControlled = unit.layer.symbol === "diamond";
    if (now !== null) {
      facts.push([isControlled ? "Waiting at" : "Now on", `${legs.text(now)}, until ${clockText(legs.end(now))}`]);
    }
    if (next !== null && (isControlled || now === null)) {
      facts.push([isControlled ? "Going to" : "Next on", `${legs.text(next)}, at ${clockText(legs.start[next])}`]);
    } else if (isControlled && now !== null) {
      facts.push(["Going to", "no other place today"]);
    }
    return unit.place ? facts : [["Off the map", "outside the area, or not running"], ...facts];
  }

  paintRoutes(sheet, units, width, opacity) {
    for (const layer of new Set(units.map((unit) => unit.layer))) {
      for (const line of new Set(units.flatMap((unit) => (unit.layer === layer ? unit.route : [])))) {
        sheet.pen.beginPath();
        this.routes.trace(line, sheet);
        sheet.stroke(layer.route_colour || layer.colour, width, opacity, layer.dashed ? [6, 4] : []);
      }
    }
  }

  // The stretches of road that poles reach. `shade` gives the colour to use for that of a pole's layer.
  paintReach(sheet, units, width, shade = (colour) => colour) {
    sheet.pen.lineCap = "round";
    for (const { layer, reach } of units) {
      sheet.pen.beginPath();
      for (const line of reach) this.reach.trace(line, sheet);
      sheet.stroke(shade(layer.colour), width);
    }
    sheet.pen.lineCap = "butt";
  }

  // The ground that one unit reaches past the buildings, from where it is now.
  paintSight(sheet, { layer, place }, buildings) {
    const stretch = mercatorStretch(unproject(place).lat);
    sheet.pen.beginPath();
    for (const corner of buildings.sightFrom(place, this.blockedRange * stretch, this.range * stretch)) {
      sheet.pen.lineTo(...sheet.pixel(corner));
    }
    sheet.pen.closePath();
    sheet.fill(layer.colour, 0.16);
    sheet.stroke(layer.colour, 1, 0.6);
  }

  rangePixels(sheet) {
    return this.range * sheet.scale * mercatorStretch(sheet.map.getCenter().lat);
  }

  symbolSize(sheet) {
    return Math.min(Math.max(0.3 * this.rangePixels(sheet) + 1.2, 2.4), 6.5);
  }

  paint(sheet, shown) {
    const { pen } = sheet, reach = this.rangePixels(sheet), size = this.symbolSize(sheet);
    const inSight = this.visible(shown).filter(({ place }) => {
      if (!place) return false;
      const [x, y] = sheet.pixel(place), edge = 2 * reach + 20;
      return x > -edge && y > -edge && x < sheet.size.x + edge && y < sheet.size.y + edge;
    });
    for (const { layer, place } of shown.ranges && this.corners.length && reach > size + 1 ? inSight : []) {
      if (layer.name === "gone") continue;
      pen.beginPath();
      const { x, y } = this.centres ? { x: this.centres.x[place.stay], y: this.centres.y[place.stay] } : place;
      for (const [dx, dy] of this.corners) pen.lineTo(...sheet.pixel({ x: x + dx, y: y + dy }));
      sheet.fill(layer.colour, layer.moves ? 0.04 : 0.08); // buses bunch, and their tints add up
      sheet.stroke(layer.colour, 1, 0.45);
    }
    for (const { layer, place, phase, is_changed: isChanged } of inSight) {
      const [x, y] = sheet.pixel(place), { corners, size: scale } = SYMBOLS[layer.symbol];
      // Controlled vehicles are few and dear, and are drawn larger.
      const radius = layer.moves && layer.symbol === "diamond" ? Math.min(Math.max(2.2 * size, 8), 11) : size * scale;
      const isEarlier = phase > 0 && phase < shown.phase;
      pen.beginPath();
      if (corners) for (const [dx, dy] of corners) pen.lineTo(x + dx * radius, y + dy * radius);
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.closePath();
      sheet.stroke(isEarlier ? layer.colour : "white", radius > 4 && !isEarlier ? 2.5 : 1.5);
      sheet.fill(isEarlier ? tint(layer.colour) : layer.colour);
      if (!isChanged) continue;
      pen.beginPath();
      pen.arc(x, y, radius + 3.5, 0, 2 * Math.PI);
      sheet.stroke("#1d2329", 2);
    }
  }

  // Of units at the same spot, the last is drawn on top and is the one found.
  nearest(point, reach, shown) {
    let best = null;
    for (const unit of this.visible(shown)) {
      if (!unit.place) continue;
      const distance = Math.hypot(unit.place.x - point.x, unit.place.y - point.y);
      if (distance <= reach) [best, reach] = [unit, distance];
    }
    return best;
  }
}
