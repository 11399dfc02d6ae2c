// Ties the page to its map.
(() => {
  const [plan] = rsugis.maps;
  // The wheel scrolls the page until the reader has clicked the map.
  const wheel = plan.map.scrollWheelZoom;
  wheel.disable();
  plan.map.on("mousedown", () => wheel.enable());
  plan.frame.addEventListener("mouseleave", () => wheel.disable());

  const links = [...document.querySelectorAll("[data-unit], [data-place], [data-phase]")];
  const toMap = () => plan.frame.scrollIntoView({ block: plan.frame.offsetHeight < innerHeight ? "center" : "start" });

  function toRow(link) {
    const row = link.closest("tr");
    if (row.matches(".extra")) row.closest(".folded").querySelector(".unfold input").checked = true;
    document.querySelector(".picked")?.classList.remove("picked");
    row.classList.add("picked");
    link.focus({ preventScroll: true });
    row.scrollIntoView({ block: "center" });
  }

  // A step between a row and the map goes into the history, so that Back undoes it. A stop is a link's
  // position, or "map".
  function remember(from, to) {
    history.replaceState({ stop: from }, "");
    history.pushState({ stop: to }, "");
  }

  addEventListener("popstate", ({ state }) => {
    if (state?.stop === "map") {
      plan.map.getContainer().focus({ preventScroll: true });
      toMap();
    } else if (state) toRow(links[state.stop]);
  });

  links.forEach((link, position) =>
    link.addEventListener("click", (event) => {
      event.preventDefault();
      remember(position, "map");
      const { unit, place, phase } = link.dataset;
      if (phase) plan.showPhase(phase).focus({ preventScroll: true });
      else {
        if (place) plan.showPlace(place);
        else plan.showUnit(unit);
        plan.popup.focus();
      }
      toMap();
    }),
  );

  plan.popup.linkToRow = (id) => {
    const position = id ? links.findIndex(({ dataset }) => (dataset.unit ?? dataset.place) === id) : -1;
    if (position < 0) return null;
    const link = Object.assign(document.createElement("a"), { href: "#", textContent: "Show its row" });
    link.addEventListener("click", (event) => {
      event.preventDefault();
      remember("map", position);
      toRow(links[position]);
    });
    return link;
  };
})();
