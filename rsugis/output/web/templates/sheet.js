// A canvas that lies on the map. One Leaflet layer for each of a city's roads would be far too slow.

const project = (latlng) => L.CRS.EPSG3857.project(latlng);
const unproject = ({ x, y }) => L.CRS.EPSG3857.unproject(L.point(x, y));

class Sheet {
  // `margin` is how far the canvas reaches past each edge of the view, as a share of the view.
  constructor(map, pane, zIndex, margin, paint) {
    Object.assign(this, { map, margin, paint, canvas: document.createElement("canvas") });
    Object.assign(map.createPane(pane).style, { zIndex, pointerEvents: "none" });
    this.pen = this.canvas.getContext("2d");
    // This overlay takes any element, and moves and scales it during pans and zooms.
    this.overlay = L.svgOverlay(this.canvas, map.getBounds(), { pane }).addTo(map);
  }

  // Covers the present view, at `density` canvas pixels to a CSS pixel.
  place(density) {
    const view = this.map.getPixelBounds(), extra = view.getSize().multiplyBy(this.margin).round();
    const min = view.min.subtract(extra), max = view.max.add(extra);
    const corners = [this.map.unproject(min), this.map.unproject(max)];
    ({ x: this.west, y: this.north } = project(corners[0]));
    ({ x: this.east, y: this.south } = project(corners[1]));
    this.zoom = this.map.getZoom();
    this.size = max.subtract(min);
    this.scale = this.size.x / (this.east - this.west);
    this.canvas.width = Math.round(this.size.x * density);
    this.canvas.height = Math.round(this.size.y * density);
    this.pen.scale(this.canvas.width / this.size.x, this.canvas.height / this.size.y);
    this.pen.lineJoin = "round";
    this.overlay.setBounds(L.latLngBounds(corners));
    // A resized canvas is blank. Chromium would print a clearRect as opaque white over the sheet below.
    this.paint(this);
  }

  fillsView() {
    const { map } = this;
    return this.zoom === map.getZoom() && this.overlay.getBounds().contains(map.getBounds());
  }

  draw() {
    if (!this.scale) return;
    this.pen.clearRect(0, 0, this.size.x, this.size.y);
    this.paint(this);
  }

  pixel({ x, y }) {
    return [(x - this.west) * this.scale, (this.north - y) * this.scale];
  }

  fill(colour, opacity = 1, rule = "evenodd") {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    this.pen.fill(rule);
  }

  stroke(colour, width, opacity = 1, dashes = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
    this.pen.setLineDash(dashes);
    this.pen.stroke();
  }
}
