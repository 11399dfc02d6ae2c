// Ties the page to its map.
(() => {
  const [plan] = rsugis.maps;
  // The wheel scrolls the page until the reader has clicked the map.
  const wheel = plan.map.scrollWheelZoom;
  wheel.disable();
  plan.map.on("mousedown", () => wheel.enable());
  plan.frame.addEventListener("mouseleave", () => wheel.disable());

  document.addEventListener("click", (event) => {
    const link = event.target.closest("[data-unit], [data-place], [data-phase]");
    if (!link) return;
    event.preventDefault();
    const { unit, place, phase } = link.dataset;
    if (phase) plan.showPhase(phase);
    else if (place) plan.showPlace(place);
    else plan.showUnit(unit);
    plan.frame.scrollIntoView({ block: plan.frame.offsetHeight < innerHeight ? "center" : "start" });
  });

  const links = [...document.querySelectorAll("[data-unit], [data-place]")];
  plan.popup.linkToRow = (id) => {
    const inRow = id && links.find(({ dataset }) => (dataset.unit ?? dataset.place) === id);
    if (!inRow) return null;
    const link = Object.assign(document.createElement("a"), { href: "#", textContent: "Show its row" });
    link.addEventListener("click", (event) => {
      event.preventDefault();
      const row = inRow.closest("tr");
      if (row.matches(".extra")) row.closest(".folded").querySelector(".unfold input").checked = true;
      document.querySelector(".picked")?.classList.remove("picked");
      row.classList.add("picked");
      inRow.focus({ preventScroll: true });
      row.scrollIntoView({ block: "center" });
    });
    return link;
  };
})();
