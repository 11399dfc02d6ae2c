// The map's one popup, which is kept whole inside the view however small that is.

const POPUP_MARGINS = { left: 46, top: 6, right: 6, bottom: 22 }; // clear of the zoom buttons and the credit

// Names only ever reach the page as text content.
function append(parent, tag, textContent = "", className = "") {
  return Object.assign(L.DomUtil.create(tag, className, parent), { textContent });
}

class Popup {
  constructor(map, onClose) {
    this.map = map;
    this.bubble = L.popup({ autoPan: false, offset: [0, 2] }).on("remove", onClose);
    // A page with tables sets this to a function that makes a link to the row with an id, if there is one.
    this.linkToRow = () => null;
  }

  // `subject` is the place that must stay in sight with it.
  open(content, latlng, subject = latlng, news = []) {
    this.close();
    Object.assign(this, { content, news: null });
    this.bubble.setLatLng(latlng).setContent("").openOn(this.map);
    this.update(latlng, subject, news);
    this.keepInView();
  }

  close() {
    this.bubble.close();
  }

  // For a reader with a keyboard or a screen reader.
  focus() {
    Object.assign(this.bubble.getElement(), { tabIndex: -1, role: "dialog", ariaLabel: this.content.title }).focus({ preventScroll: true });
  }

  // `news` are the facts that change with the time.
  update(latlng, subject, news) {
    this.subject = subject;
    this.bubble.setLatLng(latlng);
    if (String(news) === this.news) return;
    this.news = String(news);
    const { id, title, kind, facts } = this.content, box = L.DomUtil.create("div", "rs-popup");
    append(box, "b", title);
    const link = this.linkToRow(id);
    append(box, "small", link ? `${kind} · ` : kind).append(link ?? "");
    const list = append(box, "dl");
    for (const [label, value] of [...news, ...facts]) {
      append(list, "dt", label);
      append(list, "dd", value);
    }
    this.bubble.setContent(box);
    this.fitSize();
  }

  fitSize() {
    const { x, y } = this.map.getSize();
    // What is taken off is the margins, the bubble's own rim and tip, and room for the subject below it.
    Object.assign(this.bubble.options, { maxWidth: Math.min(300, x - 102), maxHeight: 0.85 * y - 90 });
    this.bubble.update();
  }

  // Pans no further than it must or, with `centre`, far enough that a moving vehicle has room ahead.
  keepInView({ centre = false } = {}) {
    if (!this.bubble.isOpen()) return;
    const { map } = this, view = map.getContainer().getBoundingClientRect();
    const box = this.bubble.getElement().getBoundingClientRect(), spot = map.latLngToContainerPoint(this.subject);
    const shift = (low, high, least, most) => {
      if (low >= least && high <= most) return 0;
      return centre ? (low + high - least - most) / 2 : low < least ? low - least : high - most;
    };
    const { left, top, right, bottom } = POPUP_MARGINS;
    const dx = shift(box.left - view.left, box.right - view.left, left, view.width - right);
    const dy = shift(box.top - view.top, spot.y + 8, top, view.height - bottom);
    if (dx || dy) map.panBy([dx, dy], { animate: false });
  }
}
