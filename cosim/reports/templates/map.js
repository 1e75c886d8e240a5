// The map's controls: the scale, the switch, and choosing a server or a panel.
const byId = (id) => document.getElementById(id);
const [figure, map] = [byId("plan"), byId("map")];
const unitsPerM = Number(map.dataset.unitsPerM);
const LONGEST_SCALE_PX = 120;
const CHOSEN_MARGIN_PX = 55;
const CHOSEN_CLOSEST_M = 0.4; // in a pixel, which leaves the nearby streets in view

const labels = new MapLabels(map);
const view = new MapView(
  map,
  (px) => {
    labels.arrange(px);
    drawScale(px / unitsPerM);
  },
  (target) => choose(target.closest(".marker")),
);

function drawScale(metresPerPx) {
  const most = LONGEST_SCALE_PX * metresPerPx;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((factor) => factor * power <= most);
  byId("scale").style.width = `${metres / metresPerPx}px`;
  byId("scale").textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
}

function showPanels(shown) {
  figure.classList.toggle("bare", !shown);
  if (byId("with")) byId(shown ? "with" : "without").checked = true;
}

// With null, nothing is chosen.
function choose(marker) {
  for (const each of map.querySelectorAll(".chosen")) each.classList.remove("chosen");
  for (const text of byId("card").children) text.hidden = text.id !== (marker ? `about-${marker.id}` : "");
  if (!marker) return;
  showPanels(true);
  const parts = [...map.querySelectorAll(`.of-${marker.id}`)];
  if (marker.dataset.server) parts.push(byId(marker.dataset.server));
  for (const each of parts) each.classList.add("chosen");
  view.showBox(boxAround(parts), CHOSEN_MARGIN_PX, CHOSEN_CLOSEST_M * unitsPerM);
}

function boxAround(parts) {
  const corners = parts.flatMap((part) => {
    if (part.dataset.place) return [part.dataset.place.split(" ").map(Number)];
    const { x, y, width, height } = part.getBBox();
    return part.getAttribute("d") ? [[x, y], [x + width, y + height]] : [];
  });
  const [xs, ys] = [0, 1].map((axis) => corners.map((corner) => corner[axis]));
  const [x, y] = [Math.min(...xs), Math.min(...ys)];
  return { x, y, width: Math.max(...xs) - x, height: Math.max(...ys) - y };
}

byId("zoom-in").addEventListener("click", () => view.zoom(2));
byId("zoom-out").addEventListener("click", () => view.zoom(0.5));
byId("show-all").addEventListener("click", () => view.showAll());
byId("with")?.addEventListener("change", () => showPanels(true));
byId("without")?.addEventListener("change", () => {
  choose(null);
  showPanels(false);
});
map.addEventListener("keydown", (event) => {
  if (!["Enter", " ", "Escape"].includes(event.key)) return;
  event.preventDefault();
  choose(event.key === "Escape" ? null : event.target.closest(".marker"));
});
document.addEventListener("click", ({ target }) => {
  if (!target.dataset.shows) return;
  choose(byId(target.dataset.shows));
  map.focus({ preventScroll: true });
  figure.scrollIntoView();
});
