// Reads what packing.py wrote. Positions are Web Mercator metres.

function unpack(text) {
  const bytes = atob(text);
  const values = new Float64Array(bytes.length);
  let count = 0;
  for (let i = 0, value = 0, scale = 1; i < bytes.length; i++) {
    const byte = bytes.charCodeAt(i);
    value += (byte & 127) * scale;
    scale *= 128;
    if (byte < 128) {
      values[count++] = value % 2 ? -(value + 1) / 2 : value / 2;
      value = 0;
      scale = 1;
    }
  }
  return values.slice(0, count);
}

function unpackSteps(text) {
  const values = unpack(text);
  for (let i = 1; i < values.length; i++) values[i] += values[i - 1];
  return values;
}

function unpackText({ words, index }) {
  const rows = unpack(index);
  return (row) => words[rows[row]];
}

// Item i of a list of lists runs from first[i] up to first[i + 1].
function unpackOffsets(text) {
  const sizes = unpack(text);
  const first = new Uint32Array(sizes.length + 1);
  sizes.forEach((size, i) => (first[i + 1] = first[i] + size));
  return first;
}

class Lines {
  constructor(packed) {
    this.first = unpackOffsets(packed.sizes);
    this.count = this.first.length - 1;
    const x = (this.x = unpackSteps(packed.x));
    const y = (this.y = unpackSteps(packed.y));
    this.boxes = new Float64Array(4 * this.count);
    for (let line = 0; line < this.count; line++) {
      let west = Infinity, south = Infinity, east = -Infinity, north = -Infinity;
      for (let i = this.first[line]; i < this.first[line + 1]; i++) {
        west = Math.min(west, x[i]);
        east = Math.max(east, x[i]);
        south = Math.min(south, y[i]);
        north = Math.max(north, y[i]);
      }
      this.boxes.set([west, south, east, north], 4 * line);
    }
  }

  // The box around the lines from `start` up to `end`.
  bounds(start, end) {
    let west = Infinity, south = Infinity, east = -Infinity, north = -Infinity;
    for (let i = 4 * start; i < 4 * end; i += 4) {
      west = Math.min(west, this.boxes[i]);
      south = Math.min(south, this.boxes[i + 1]);
      east = Math.max(east, this.boxes[i + 2]);
      north = Math.max(north, this.boxes[i + 3]);
    }
    return { west, south, east, north };
  }

  // The area inside a ring. It is negative if the ring runs clockwise.
  area(ring) {
    const { x, y, first } = this;
    let twice = 0;
    for (let b = first[ring], a = first[ring + 1] - 1; b < first[ring + 1]; a = b++) twice += (x[a] - x[b]) * (y[a] + y[b]);
    return twice / 2;
  }

  meets(line, box) {
    const b = this.boxes, i = 4 * line;
    return b[i] <= box.east && b[i + 1] <= box.north && b[i + 2] >= box.west && b[i + 3] >= box.south;
  }

  // Adds a line to the sheet's path if it is in sight, without the vertices that are under a pixel apart.
  trace(line, sheet) {
    if (!this.meets(line, sheet)) return;
    const { pen, west, north, scale } = sheet;
    const first = this.first[line], last = this.first[line + 1] - 1;
    for (let i = first, penX, penY; i <= last; i++) {
      const x = (this.x[i] - west) * scale, y = (north - this.y[i]) * scale;
      if (i === first) pen.moveTo(x, y);
      else if (i === last || Math.abs(x - penX) + Math.abs(y - penY) > 1.5) pen.lineTo(x, y);
      else continue;
      penX = x;
      penY = y;
    }
  }

  // The line that is nearest to a point and within reach of it, or -1.
  nearest({ x, y }, reach) {
    const box = { west: x - reach, east: x + reach, south: y - reach, north: y + reach };
    const point = L.point(x, y), vertex = (i) => L.point(this.x[i], this.y[i]);
    let best = -1;
    for (let line = 0; line < this.count; line++) {
      if (!this.meets(line, box)) continue;
      for (let i = this.first[line] + 1; i < this.first[line + 1]; i++) {
        const distance = L.LineUtil.pointToSegmentDistance(point, vertex(i - 1), vertex(i));
        if (distance < reach) [best, reach] = [line, distance];
      }
    }
    return best;
  }
}

class Areas {
  constructor(packed) {
    this.lines = new Lines(packed);
    this.rings = [];
    unpackSteps(packed.area).forEach((area, ring) => (this.rings[area] ??= []).push(ring));
  }

  // Calls paint(area) for each area in sight, with its outline as the sheet's path.
  paint(sheet, paint) {
    this.rings.forEach((rings, area) => {
      if (!rings.some((ring) => this.lines.meets(ring, sheet))) return;
      sheet.pen.beginPath();
      for (const ring of rings) this.lines.trace(ring, sheet);
      paint(area);
    });
  }

  // The first area that holds a point, or -1. A ray from inside crosses the rings an odd number of times.
  at(point) {
    const { x, y, first } = this.lines;
    return this.rings.findIndex((rings = []) => {
      let inside = false;
      for (const ring of rings) {
        for (let i = first[ring] + 1; i < first[ring + 1]; i++) {
          if (y[i] > point.y === y[i - 1] > point.y) continue;
          if (point.x < x[i] + ((x[i - 1] - x[i]) * (point.y - y[i])) / (y[i - 1] - y[i])) inside = !inside;
        }
      }
      return inside;
    });
  }
}
