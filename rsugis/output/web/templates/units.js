// The units, where they are at one time. Each type has its own shape, so that colour is never the only cue.

const SYMBOLS = {
  existing: { size: 1.35, corners: [[0, -1.1], [1, 0.7], [-1, 0.7]] },
  static: { size: 1 },
  transit: { size: 0.9, corners: [[-1, -1], [1, -1], [1, 1], [-1, 1]] },
  controlled: { size: 2.2, corners: [[0, -1], [1, 0], [0, 1], [-1, 0]] },
};

const mercatorStretch = (latitude) => 1 / Math.cos((latitude * Math.PI) / 180);

// A pale version of a colour. Unlike a transparent one, it gets no darker where two poles reach one road.
const tint = (colour) => `rgb(${colour.match(/\w\w/g).map((hex) => Math.round(170 + parseInt(hex, 16) / 3))})`;

class Units {
  constructor(data, colours, slot) {
    Object.assign(this, { colours, slot, items: data.items, range: data.range_m, routes: new Lines(data.routes) });
    const { stays, shape } = data;
    this.first = unpackOffsets(stays.sizes);
    this.stays = {
      start: unpackSteps(stays.start),
      length: unpack(stays.length),
      x: unpackSteps(stays.x),
      y: unpackSteps(stays.y),
    };
    Object.assign(this, { corners: shape.corners, blockedRange: shape.blocked_m, reach: new Lines(data.reach) });
    this.centres = shape.centres && { x: unpackSteps(shape.centres.x), y: unpackSteps(shape.centres.y) };
  }

  // Sets each unit's `place`, which is null while it is out of service.
  moveTo(time) {
    const { start, length, x, y } = this.stays;
    this.items.forEach((unit, i) => {
      let stay = this.first[i], after = this.first[i + 1];
      while (after - stay > 1) {
        const middle = (stay + after) >> 1;
        if (start[middle] <= time) stay = middle;
        else after = middle;
      }
      const end = start[stay] + length[stay];
      if (stay === after || time < start[stay] || time >= end) return void (unit.place = null);
      // The plan has one position a slot. Between slots, which only play shows, a vehicle glides to the next.
      const goesOn = after < this.first[i + 1] && start[after] === end;
      const part = goesOn ? Math.max(0, 1 - (end - time) / this.slot) : 0;
      const between = (values) => (part ? values[stay] + part * (values[after] - values[stay]) : values[stay]);
      unit.place = { x: between(x), y: between(y), stay };
    });
  }

  // When a unit first comes into service, or null if it never does.
  firstSeen(unit) {
    const i = this.items.indexOf(unit);
    return this.first[i] < this.first[i + 1] ? this.stays.start[this.first[i]] : null;
  }

  paintRoutes(sheet, units, width, opacity) {
    for (const type of ["transit", "controlled"]) {
      for (const line of new Set(units.flatMap((unit) => (unit.type === type ? unit.route : [])))) {
        sheet.pen.beginPath();
        this.routes.trace(line, sheet);
        sheet.stroke(this.colours[type], width, opacity, type === "controlled" ? [6, 4] : []);
      }
    }
  }

  // The stretches of road that poles reach. `shade` gives the colour to use for that of a pole's type.
  paintReach(sheet, units, width, shade = (colour) => colour) {
    sheet.pen.lineCap = "round";
    for (const { type, reach } of units) {
      sheet.pen.beginPath();
      for (const line of reach) this.reach.trace(line, sheet);
      sheet.stroke(shade(this.colours[type]), width);
    }
    sheet.pen.lineCap = "butt";
  }

  // The ground that one unit reaches past the buildings, from where it is now.
  paintSight(sheet, { type, place }, buildings) {
    const stretch = mercatorStretch(unproject(place).lat);
    sheet.pen.beginPath();
    for (const corner of buildings.sightFrom(place, this.blockedRange * stretch, this.range * stretch)) {
      sheet.pen.lineTo(...sheet.pixel(corner));
    }
    sheet.pen.closePath();
    sheet.fill(this.colours[type], 0.16);
    sheet.stroke(this.colours[type], 1, 0.6);
  }

  paint(sheet, shown) {
    const { pen } = sheet;
    const reach = this.range * sheet.scale * mercatorStretch(sheet.map.getCenter().lat);
    const size = Math.min(Math.max(0.3 * reach + 1.2, 2.4), 6.5);
    const inSight = Object.keys(SYMBOLS).flatMap((type) =>
      this.items.filter((unit) => {
        if (unit.type !== type || !shown[type] || !unit.place) return false;
        const [x, y] = sheet.pixel(unit.place), edge = 2 * reach + 20;
        return x > -edge && y > -edge && x < sheet.size.x + edge && y < sheet.size.y + edge;
      }),
    );
    for (const { type, place } of shown.ranges && this.corners.length && reach > size + 1 ? inSight : []) {
      pen.beginPath();
      const { x, y } = this.centres ? { x: this.centres.x[place.stay], y: this.centres.y[place.stay] } : place;
      for (const [dx, dy] of this.corners) pen.lineTo(...sheet.pixel({ x: x + dx, y: y + dy }));
      sheet.fill(this.colours[type], type === "transit" ? 0.04 : 0.08); // buses bunch, and their tints add up
      sheet.stroke(this.colours[type], 1, 0.45);
    }
    for (const { type, place } of inSight) {
      const [x, y] = sheet.pixel(place), { corners, size: scale } = SYMBOLS[type];
      const radius = type === "controlled" ? Math.min(Math.max(size * scale, 8), 11) : size * scale;
      pen.beginPath();
      if (corners) for (const [dx, dy] of corners) pen.lineTo(x + dx * radius, y + dy * radius);
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.closePath();
      sheet.stroke("white", radius > 4 ? 2.5 : 1.5);
      sheet.fill(this.colours[type]);
    }
  }

  // Of units at the same spot, the last is drawn on top and is the one found.
  nearest(point, reach, shown) {
    let best = null;
    for (const unit of this.items) {
      if (!shown[unit.type] || !unit.place) continue;
      const distance = Math.hypot(unit.place.x - point.x, unit.place.y - point.y);
      if (distance <= reach) [best, reach] = [unit, distance];
    }
    return best;
  }
}
