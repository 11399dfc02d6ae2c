// What the units stand on: roads, grid squares, priority zones and excluded areas.
// Each describe(point, reach, phase) gives the content of a popup, or null.

const CELL_COLOUR = "#4a2c7a";
const ROADS_A_STROKE = 200; // a browser takes far longer over one huge path than over many small ones
const whole = (value) => value.toLocaleString("en");
// Of a list with an item for each phase, or with only the last, the item to show. Phase 0 is the whole plan.
const inPhase = (items, phase) => items[phase - 1] ?? items.at(-1);
const roadBoldness = (sheet) => Math.min(1.32 ** (sheet.map.getZoom() - 12), 3.5);

class Roads {
  constructor(data, themes, terms) {
    Object.assign(this, { data, themes, terms, lines: new Lines(data.lines), width: unpack(data.width) });
  }

  colourBy(theme, phase) {
    const classes = unpack(inPhase(this.data.classes[theme], phase));
    this.groups = this.themes[theme].flatMap(([, colour]) =>
      this.data.widths.map((width) => ({ colour, width, roads: [] })),
    );
    classes.forEach((kind, road) => this.groups[kind * this.data.widths.length + this.width[road]].roads.push(road));
  }

  // With `plain`, every road has that colour.
  paint(sheet, plain) {
    const boldness = roadBoldness(sheet);
    sheet.pen.lineCap = boldness > 1.5 ? "round" : "butt";
    for (const { colour, width, roads } of this.groups) {
      const inSight = roads.filter((road) => this.lines.meets(road, sheet));
      for (let i = 0; i < inSight.length; i += ROADS_A_STROKE) {
        sheet.pen.beginPath();
        for (const road of inSight.slice(i, i + ROADS_A_STROKE)) this.lines.trace(road, sheet);
        // From afar side streets fade, while main roads keep their width.
        sheet.stroke(plain || colour, width * Math.max(boldness, width < 1 ? 0.5 : 0.9));
      }
    }
    sheet.pen.lineCap = "butt";
  }

  describe(point, reach, phase) {
    const road = this.lines.nearest(point, reach), { data, terms } = this;
    if (road < 0) return null;
    const facts = [["Vehicles a day", `${whole(unpack(data.traffic)[road])} (${unpackText(data.basis)(road)})`]];
    for (const [label, shares] of data.covered) {
      const share = unpack(inPhase(shares, phase))[road];
      facts.push([label, share < 0 ? "this road does not count" : `${share}% ${terms.road}`]);
    }
    const kind = `Road · ${unpackText(data.highway)(road).replaceAll("_", " ")}`;
    return { title: unpackText(data.name)(road) || "Unnamed road", kind, facts };
  }
}

class Cells {
  constructor(data, terms) {
    Object.assign(this, { data, terms, areas: new Areas(data.areas), shade: unpack(data.shade) });
  }

  paint(sheet) {
    this.areas.paint(sheet, (cell) => sheet.fill(CELL_COLOUR, (0.6 * this.shade[cell]) / 100));
  }

  describe(point) {
    const cell = this.areas.at(point);
    if (cell < 0) return null;
    const facts = [[this.terms.amount, whole(unpack(this.data.demand)[cell])]];
    if (this.data.covered) facts.push([this.terms.name, `${unpack(this.data.covered)[cell]}%`]);
    return { title: "Grid square", kind: "Over the whole period", facts };
  }
}

class Zones {
  constructor(data, colour) {
    Object.assign(this, { colour, items: data.items, areas: new Areas(data.areas) });
  }

  // With no time, as on a map of demand, every zone is active.
  isActive({ hours: [start, end] }, time) {
    return time === undefined || (time - start + 86400) % 86400 < end - start;
  }

  paint(sheet, time) {
    this.areas.paint(sheet, (zone) => {
      const active = this.isActive(this.items[zone], time);
      if (active) sheet.fill(this.colour, 0.25);
      sheet.stroke(this.colour, active ? 2 : 1.25, 1, active ? [] : [4, 3]);
    });
  }

  // Labels are placed once for a view, so that they stay put while vehicles move.
  label(sheet, time, units) {
    const view = `${sheet.west} ${sheet.north} ${sheet.size} ${sheet.zoom}`;
    if (view !== this.labelledView) {
      const taken = units.flatMap(({ place }) => (place ? [L.point(sheet.pixel(place))] : []));
      Object.assign(this, { labelledView: view, labels: placeLabels(sheet, this, taken) });
    }
    for (const label of this.labels) paintLabel(sheet, label, this.colour, this.isActive(label.zone, time));
  }

  describe(point, reach, phase) {
    const zone = this.items[this.areas.at(point)];
    const facts = zone?.facts.map(([label, texts]) => [label, inPhase(texts, phase)]);
    return zone ? { title: zone.title, kind: "Priority zone", facts } : null;
  }
}

class Excluded {
  constructor(data, colour) {
    Object.assign(this, { colour, areas: new Areas(data) });
  }

  paint(sheet) {
    this.areas.paint(sheet, () => {
      sheet.fill(this.colour, 0.2);
      sheet.stroke(this.colour, 1, 1, [2, 2]);
    });
  }

  describe(point) {
    if (this.areas.at(point) < 0) return null;
    return { title: "Excluded area", kind: "No pole stands and no van waits here", facts: [] };
  }
}
