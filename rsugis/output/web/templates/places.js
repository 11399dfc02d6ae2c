// What a city answers for: districts, corridors and points.

class Places {
  constructor(layer, data, colours) {
    Object.assign(this, { layer, data, colours, x: unpackSteps(data.anchors.x), y: unpackSteps(data.anchors.y) });
  }

  anchor(place) {
    return { x: this.x[place], y: this.y[place] };
  }

  content(place, phase) {
    const { titles, kind, facts } = this.data;
    return {
      id: `${this.layer}:${place}`,
      title: unpackText(titles)(place) || kind,
      kind,
      outline: this.outline && ((sheet) => this.outline(sheet, place)),
      facts: facts.map(([label, texts]) => [label, unpackText(inPhase(texts, phase))(place)]).filter(([, text]) => text),
    };
  }

  describe(point, reach, phase) {
    const place = this.find(point, reach);
    return place < 0 ? null : this.content(place, phase);
  }
}

class Districts extends Places {
  areas = new Areas(this.data.areas);

  paint(sheet) {
    this.areas.paint(sheet, () => sheet.stroke("#5b636b", 1, 0.6, [5, 3]));
  }

  outline(sheet, district) {
    sheet.pen.beginPath();
    for (const ring of this.areas.rings[district] ?? []) this.areas.lines.trace(ring, sheet);
    sheet.fill(this.colours.zone, 0.1);
    sheet.stroke(this.colours.point, 3);
  }

  find(point) {
    return this.areas.at(point);
  }

  bounds(district) {
    const rings = this.areas.rings[district];
    return rings && this.areas.lines.bounds(rings[0], rings.at(-1) + 1);
  }
}

class Corridors extends Places {
  lines = new Lines(this.data.lines);
  corridor = unpack(this.data.corridor);
  met = unpack(this.data.met);
  gaps = new Lines(this.data.gaps);

  paint(sheet, shown) {
    for (const [met, colour] of [[1, this.colours.corridor], [0, tint(this.colours.unmet)]]) {
      sheet.pen.beginPath();
      this.corridor.forEach((corridor, line) => this.met[corridor] === met && this.lines.trace(line, sheet));
      sheet.stroke(colour, 6 + 3 * roadBoldness(sheet));
    }
    if (!shown.gaps) return;
    sheet.pen.beginPath();
    for (let line = 0; line < this.gaps.count; line++) this.gaps.trace(line, sheet);
    sheet.stroke(this.colours.point, 6 + 3 * roadBoldness(sheet), 1, [2, 3]);
  }

  find(point, reach) {
    return this.corridor[this.lines.nearest(point, 1.5 * reach)] ?? -1;
  }

  bounds(corridor) {
    const first = this.corridor.indexOf(corridor);
    return first >= 0 && this.lines.bounds(first, this.corridor.lastIndexOf(corridor) + 1);
  }
}

class Spots extends Places {
  find({ x, y }, reach) {
    let best = -1;
    for (let point = 0; point < this.x.length; point++) {
      const distance = Math.hypot(this.x[point] - x, this.y[point] - y);
      if (distance < reach) [best, reach] = [point, distance];
    }
    return best;
  }

  bounds() {
    return null;
  }
}

class Points extends Spots {
  size = unpack(this.data.size);

  // Those out of range lie on top of those in range, and smaller ones on top of larger ones.
  paint(sheet, { phase }) {
    const { pen } = sheet, least = Math.min(0.8 + 0.7 * roadBoldness(sheet), 3);
    const reached = unpack(inPhase(this.data.reached, phase));
    for (const [isReached, colour] of [[1, this.colours.point], [0, this.colours.unmet]]) {
      this.size.forEach((size, point) => {
        const [x, y] = sheet.pixel(this.anchor(point));
        if (reached[point] !== isReached || x < 0 || y < 0 || x > sheet.size.x || y > sheet.size.y) return;
        pen.beginPath();
        pen.arc(x, y, least * (1 + size / 70), 0, 2 * Math.PI);
        // Among thousands of places, only the heavier ones may catch the eye.
        const strength = this.size.length > 200 && this.data.ranked ? 0.3 + 0.007 * size : 1;
        sheet.fill(colour, isReached ? 0.5 * strength : strength);
      });
    }
  }

  // A flag with its rank above each of the places that count most, on a staff that is long enough to hide
  // neither a pole nor another flag. Returns the flags' boxes in the view.
  paintRanks(sheet, shown, units) {
    const { pen } = sheet, reached = unpack(inPhase(this.data.reached, shown.phase)), flags = [];
    const poles = units.visible(shown).flatMap(({ place, layer }) => (place && !layer.moves ? [sheet.pixel(place)] : []));
    for (let point = 0; point < this.data.ranked; point++) {
      const [x, y] = sheet.pixel(this.anchor(point));
      const hidesFlag = (top) => flags.some((flag) => Math.abs(flag.x - x) < 30 && Math.abs(flag.top - top) < 17);
      const hidesPole = (top) => poles.some(([a, b]) => Math.abs(a - x) < 19 && Math.abs(b - top - 7.5) < 12);
      let top = y - 25;
      while (hidesFlag(top) || (top > y - 70 && hidesPole(top))) top -= 4;
      flags.push({ x, y, top, text: `#${point + 1}`, colour: reached[point] ? this.colours.point : this.colours.unmet });
    }
    for (const { x, y, top, colour } of flags) {
      pen.beginPath();
      pen.moveTo(x, y);
      pen.lineTo(x, top);
      sheet.stroke(colour, 1.5);
    }
    for (const { x, top, text, colour } of flags) {
      pen.beginPath();
      pen.rect(x - 14, top, 28, 15);
      sheet.stroke("white", 2);
      sheet.fill(colour);
      Object.assign(pen, { font: LABEL_FONT, textAlign: "center", fillStyle: "white" }).fillText(text, x, top + 11.5);
    }
    const margin = sheet.size.subtract(sheet.map.getSize()).divideBy(2);
    return flags.map(({ x, top }) => L.bounds(L.point(x - 14, top).subtract(margin), L.point(x + 14, top + 15).subtract(margin)));
  }
}

class MustReach extends Spots {
  met = unpack(this.data.met);

  paint(sheet) {
    this.met.forEach((met, point) => {
      const [x, y] = sheet.pixel(this.anchor(point));
      sheet.pen.beginPath();
      sheet.pen.rect(x - 5, y - 5, 10, 10);
      sheet.fill("white", 0.8);
      sheet.stroke(met ? this.colours.point : this.colours.unmet, 2);
    });
  }
}

const MOST_SITES_IN_VIEW = 5000; // more would hide the roads

class Sites extends Spots {
  signal = unpack(this.data.signal);

  paint(sheet) {
    const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= sheet.size.x && y <= sheet.size.y;
    const inView = [...this.signal.keys()].filter((site) => isInView(sheet.pixel(this.anchor(site))));
    this.isDrawn = inView.length <= MOST_SITES_IN_VIEW;
    for (const site of this.isDrawn ? inView : []) {
      sheet.pen.beginPath();
      sheet.pen.arc(...sheet.pixel(this.anchor(site)), 0.6 + roadBoldness(sheet), 0, 2 * Math.PI);
      sheet.fill(this.signal[site] ? this.colours.point : "white");
      sheet.stroke(this.colours.point, 0.5 * roadBoldness(sheet));
    }
  }

  find(point, reach) {
    return this.isDrawn ? super.find(point, reach) : -1;
  }
}

const PLACES = { sites: Sites, districts: Districts, corridors: Corridors, points: Points, must_reach: MustReach };
