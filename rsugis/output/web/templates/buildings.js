// Building outlines, of which a metropolis has half a million, and what they hide from a unit.

const MOST_OUTLINES = 12000; // with more in sight, each is a few pixels wide and is drawn as a smudge
const RAYS = 1440;

class Buildings {
  constructor(data, colour) {
    const rings = new Lines(data.rings), first = unpackOffsets(data.batches);
    Object.assign(this, { colour, rings });
    this.batches = Array.from(first.slice(1), (end, i) => ({ start: first[i], end, ...rings.bounds(first[i], end) }));
  }

  batchesIn({ west, south, east, north }) {
    return this.batches.filter((b) => b.west <= east && b.south <= north && b.east >= west && b.north >= south);
  }

  paint(sheet) {
    const batches = this.batchesIn(sheet);
    if (batches.reduce((sum, { start, end }) => sum + end - start, 0) > MOST_OUTLINES && sheet.scale < 0.5) {
      return this.smudge(sheet, batches);
    }
    for (const { start, end } of batches) {
      sheet.pen.beginPath();
      for (let ring = start; ring < end; ring++) this.rings.trace(ring, sheet);
      sheet.fill(this.colour, 1, "nonzero");
    }
  }

  // Spreads each ring's area over the pixels of its bounding box. A courtyard's area is negative.
  smudge(sheet, batches) {
    const { west, north, scale, size: { x: width, y: height } } = sheet, { boxes } = this.rings;
    const areas = (this.areas ??= Float32Array.from({ length: this.rings.count }, (_, ring) => this.rings.area(ring)));
    const built = new Float32Array(width * height);
    for (const { start, end } of batches) {
      for (let ring = start, i = 4 * start; ring < end; ring++, i += 4) {
        const left = (boxes[i] - west) * scale, right = (boxes[i + 2] - west) * scale;
        const top = (north - boxes[i + 3]) * scale, bottom = (north - boxes[i + 1]) * scale;
        const density = (areas[ring] * scale * scale) / ((right - left) * (bottom - top)) || 0;
        for (let y = Math.max(Math.floor(top), 0); y < Math.min(bottom, height); y++) {
          const row = density * (Math.min(y + 1, bottom) - Math.max(y, top));
          for (let x = Math.max(Math.floor(left), 0); x < Math.min(right, width); x++) {
            built[y * width + x] += row * (Math.min(x + 1, right) - Math.max(x, left));
          }
        }
      }
    }
    const stencil = Object.assign(document.createElement("canvas"), { width, height });
    const pen = stencil.getContext("2d"), image = pen.createImageData(width, height);
    for (let pixel = 0; pixel < built.length; pixel++) image.data[4 * pixel + 3] = 255 * built[pixel];
    pen.putImageData(image, 0, 0);
    Object.assign(pen, { globalCompositeOperation: "source-in", fillStyle: this.colour }).fillRect(0, 0, width, height);
    sheet.pen.globalAlpha = 1;
    sheet.pen.drawImage(stencil, 0, 0);
  }

  // The outline of the ground in range of a place: as far as the first wall, but between `near` and `far`.
  sightFrom(place, near, far) {
    const box = { west: place.x - far, east: place.x + far, south: place.y - far, north: place.y + far };
    const { x, y, first } = this.rings, step = (2 * Math.PI) / RAYS, lengths = new Float64Array(RAYS).fill(far);
    for (const { start, end } of this.batchesIn(box)) {
      for (let ring = start; ring < end; ring++) {
        if (!this.rings.meets(ring, box)) continue;
        for (let b = first[ring], a = first[ring + 1] - 1; b < first[ring + 1]; a = b++) {
          const ax = x[a] - place.x, ay = y[a] - place.y, bx = x[b] - place.x, by = y[b] - place.y;
          const cross = ax * by - ay * bx, from = Math.atan2(ay, ax), to = from + Math.atan2(cross, ax * bx + ay * by);
          for (let ray = Math.ceil(Math.min(from, to) / step); ray * step < Math.max(from, to); ray++) {
            const toWall = cross / (Math.cos(ray * step) * (by - ay) - Math.sin(ray * step) * (bx - ax));
            const i = (ray + RAYS) % RAYS;
            if (toWall < lengths[i]) lengths[i] = Math.max(toWall, near);
          }
        }
      }
    }
    return Array.from(lengths, (length, ray) => ({
      x: place.x + length * Math.cos(ray * step),
      y: place.y + length * Math.sin(ray * step),
    }));
  }
}
