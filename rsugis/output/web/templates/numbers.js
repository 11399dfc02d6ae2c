// The numbers beside poles on paper. They are text, so that they print sharp and can be searched for.

const NUMBER_HEIGHT = 11;
const NUMBER_GAPS = [0, 7, 15, 25, 36]; // between a pole and its number. Past the first, a line joins them
const NUMBER_TURNS = [-1, 1, -5, 5, -3, 3, 0, 6, -2, 2, -4, 4].map((twelfths) => (twelfths * Math.PI) / 6);

// Boxes that are taken, filed by the squares of a grid.
class Occupancy {
  squares = new Map();

  *around({ min, max }) {
    for (let x = min.x >> 5; x <= max.x >> 5; x++) {
      for (let y = min.y >> 5; y <= max.y >> 5; y++) {
        if (!this.squares.has(`${x} ${y}`)) this.squares.set(`${x} ${y}`, []);
        yield this.squares.get(`${x} ${y}`);
      }
    }
  }

  take(box) {
    for (const square of this.around(box)) square.push(box);
  }

  isFree(box) {
    return [...this.around(box)].every((square) => !square.some((other) => other.overlaps(box)));
  }
}

// Sets a number beside each pole in view for which there is room. `radius` is that of a pole's symbol,
// and `boxes` are to be left in sight.
function placeNumbers(map, poles, radius, boxes) {
  const view = L.bounds([0, 0], map.getSize()), room = L.bounds([1, 1], map.getSize().subtract([1, 18]));
  const around = (centre, half) => L.bounds(centre.subtract(half), centre.add(half));
  const taken = new Occupancy(), numbers = [];
  let waiting = poles
    .map((pole) => ({ pole, spot: map.latLngToContainerPoint(unproject(pole.place)) }))
    .filter(({ spot }) => view.contains(spot));
  for (const { spot } of waiting) taken.take(around(spot, [0.8 * radius, 0.8 * radius]));
  for (const box of boxes) taken.take(box);
  // Every pole gets its chance close by before any is given a longer line.
  for (const gap of NUMBER_GAPS) {
    waiting = waiting.filter(({ pole, spot }) => {
      const half = L.point((/^\d+$/.test(pole.number) ? 2.9 : 3.3) * pole.number.length + 2, NUMBER_HEIGHT / 2);
      const box = NUMBER_TURNS.map((turn) => {
        const [dx, dy] = [Math.cos(turn), Math.sin(turn)];
        const clear = Math.min((half.x + radius) / Math.abs(dx), (half.y + radius) / Math.abs(dy));
        return around(spot.add([dx * (clear + gap), dy * (clear + gap)]), half);
      }).find((box) => room.contains(box) && taken.isFree(box));
      if (!box) return true;
      taken.take(box);
      // The line starts at the rim of the pole's symbol.
      const towards = box.getCenter().subtract(spot);
      numbers.push({ pole, box, spot: spot.add(towards.multiplyBy((radius - 1) / spot.distanceTo(box.getCenter()))) });
    });
  }
  return numbers;
}

function appendShape(parent, tag, attributes, textContent = "") {
  const shape = parent.appendChild(L.SVG.create(tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return Object.assign(shape, { textContent });
}

function drawNumbers(parent, size, numbers) {
  const svg = appendShape(parent, "svg", { class: "rs-numbers", viewBox: `0 0 ${size.x} ${size.y}` });
  for (const { spot, box } of numbers) {
    const { x, y } = box.getCenter();
    appendShape(svg, "line", { x1: spot.x, y1: spot.y, x2: x, y2: y });
  }
  for (const { pole, box } of numbers) {
    const { x: width, y: height } = box.getSize(), { x, y } = box.getCenter();
    appendShape(svg, "rect", { x: box.min.x, y: box.min.y, width, height, rx: 3 });
    appendShape(svg, "text", { x, y: y + 3.2 }, pole.number);
  }
  return svg;
}
