// Names of priority zones, each set beside its zone where it hides the fewest units.

const MOST_LABELS = 6;
const LABEL_FONT = "600 11px system-ui, sans-serif";
const LINE_HEIGHT = 14;
const SIDES = [[1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1], [0, -1], [0, 1]];

// At most three short lines.
function wrap(text) {
  const lines = text.match(/\S.{0,22}(?=\s|$)|\S{1,23}/gu) ?? [];
  return lines.length > 3 ? [...lines.slice(0, 2), `${lines[2]}…`] : lines;
}

// `units` are pixels to keep clear of.
function placeLabels(sheet, zones, units) {
  const { lines, rings } = zones.areas;
  const named = zones.items.flatMap((zone, i) => (rings[i] && lines.meets(rings[i][0], sheet) ? [[zone, rings[i][0]]] : []));
  if (named.length > MOST_LABELS) return [];
  const margin = sheet.size.subtract(sheet.map.getSize()).divideBy(2);
  const view = L.bounds(margin, sheet.size.subtract(margin)), labels = [];
  sheet.pen.font = LABEL_FONT;
  for (const [zone, ring] of named) {
    const [west, south, east, north] = lines.boxes.subarray(4 * ring);
    const extent = L.bounds(sheet.pixel({ x: west, y: north }), sheet.pixel({ x: east, y: south }));
    const text = wrap(zone.title), widths = text.map((line) => sheet.pen.measureText(line).width);
    const half = L.point(Math.max(0, ...widths) / 2 + 5, (text.length * LINE_HEIGHT) / 2 + 3);
    const options = [14, 44].flatMap((gap) =>
      SIDES.map((side) => {
        const away = extent.getSize().divideBy(2).add(half).add([gap, gap]).scaleBy(L.point(side));
        const centre = extent.getCenter().add(away), box = L.bounds(centre.subtract(half), centre.add(half));
        const clashes = !view.contains(box) + labels.filter((label) => label.box.overlaps(box)).length;
        const around = L.bounds(box.min.subtract([6, 6]), box.max.add([6, 6]));
        return { box, harm: 1000 * clashes + units.filter((unit) => around.contains(unit)).length };
      }),
    );
    const { box } = options.reduce((best, option) => (option.harm < best.harm ? option : best));
    // The leader ends on the zone's own outline, since its centre may lie outside it.
    const outline = Array.from(lines.x.subarray(lines.first[ring], lines.first[ring + 1]), (x, i) =>
      L.point(sheet.pixel({ x, y: lines.y[lines.first[ring] + i] })),
    );
    const from = box.getCenter();
    const tip = outline.reduce((best, point) => (point.distanceTo(from) < best.distanceTo(from) ? point : best));
    labels.push({ zone, text, box, tip });
  }
  return labels;
}

function paintLabel(sheet, { text, box, tip }, colour, active) {
  const { pen } = sheet, centre = box.getCenter(), size = box.getSize();
  pen.beginPath();
  pen.moveTo(centre.x, centre.y);
  pen.lineTo(tip.x, tip.y);
  sheet.stroke(colour, active ? 1.5 : 1);
  pen.beginPath();
  pen.rect(box.min.x, box.min.y, size.x, size.y);
  sheet.fill(active ? "#fdf0d2" : "white");
  sheet.stroke(colour, 1, 1, active ? [] : [3, 2]);
  Object.assign(pen, { font: LABEL_FONT, textAlign: "center", fillStyle: active ? "#5c3f00" : "#6f767d" });
  text.forEach((line, i) => pen.fillText(line, centre.x, box.min.y + LINE_HEIGHT * (i + 1)));
}
