// What a city answers for: districts, corridors and points.

class Places {
  constructor(layer, data, colours) {
    Object.assign(this, { layer, data, colours, x: unpackSteps(data.anchors.x), y: unpackSteps(data.anchors.y) });
  }

  anchor(place) {
    return { x: this.x[place], y: this.y[place] };
  }

  content(place) {
    const { titles, kind, facts } = this.data;
    return {
      id: `${this.layer}:${place}`,
      title: unpackText(titles)(place) || kind,
      kind,
      facts: facts.map(([label, texts]) => [label, unpackText(texts)(place)]).filter(([, text]) => text),
    };
  }

  describe(point, reach) {
    const place = this.find(point, reach);
    return place < 0 ? null : this.content(place);
  }
}

class Districts extends Places {
  areas = new Areas(this.data.areas);

  paint(sheet) {
    this.areas.paint(sheet, () => sheet.stroke("#5b636b", 1, 0.6, [5, 3]));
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

  paint(sheet) {
    for (const [met, colour] of [[1, this.colours.corridor], [0, tint(this.colours.unmet)]]) {
      sheet.pen.beginPath();
      this.corridor.forEach((corridor, line) => this.met[corridor] === met && this.lines.trace(line, sheet));
      sheet.stroke(colour, 6 + 3 * roadBoldness(sheet));
    }
  }

  find(point, reach) {
    return this.corridor[this.lines.nearest(point, 1.5 * reach)] ?? -1;
  }

  bounds(corridor) {
    const first = this.corridor.indexOf(corridor);
    return first >= 0 && this.lines.bounds(first, this.corridor.lastIndexOf(corridor) + 1);
  }
}

class Points extends Places {
  size = unpack(this.data.size);
  reached = unpack(this.data.reached);

  // The heaviest come first, so that smaller ones lie on top of them.
  paint(sheet) {
    const { pen } = sheet, least = Math.min(0.8 + 0.7 * roadBoldness(sheet), 3);
    this.size.forEach((size, point) => {
      const [x, y] = sheet.pixel(this.anchor(point));
      if (x < 0 || y < 0 || x > sheet.size.x || y > sheet.size.y) return;
      pen.beginPath();
      pen.arc(x, y, least * (1 + size / 70), 0, 2 * Math.PI);
      sheet.fill(this.reached[point] ? this.colours.point : "white", 0.8);
      sheet.stroke(this.colours.point, 0.8, 0.8);
    });
  }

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

const PLACES = { districts: Districts, corridors: Corridors, points: Points };
