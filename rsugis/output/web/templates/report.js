// Ties the page to its map.
(() => {
  const [plan] = rsugis.maps;
  // The wheel scrolls the page until the reader has clicked the map.
  const wheel = plan.map.scrollWheelZoom;
  wheel.disable();
  plan.map.on("mousedown", () => wheel.enable());
  plan.frame.addEventListener("mouseleave", () => wheel.disable());

  // On paper the map does not fit under the answer, so the charts take that room.
  const [map, charts] = ["map", "charts"].map((id) => document.getElementById(id));
  addEventListener("beforeprint", () => map.before(charts));
  addEventListener("afterprint", () => map.after(charts));

  document.addEventListener("click", ({ target }) => {
    const link = target.closest("[data-unit]");
    if (link) plan.showUnit(link.dataset.unit);
  });
})();
