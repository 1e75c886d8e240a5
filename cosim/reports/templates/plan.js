// The controls of the report's map: choosing an item, hiding the panels, and failing a server.
const byId = (id) => document.getElementById(id);
const figure = byId("plan");
const changes = JSON.parse(byId("map-changes").textContent);
const map = new PlanMap(figure.querySelector(".frame"), (target) => choose(target.closest(".marker")));

if (byId("rival")) map.svg.querySelector("#equipment").before(byId("rival")); // above the streets

// `name` is "" for the whole plan, "without-panels", or the id of a server that fails.
function showAlternative(name) {
  const [stretches, digits] = changes[name] ?? [[], ""];
  const levels = [...map.levels];
  stretches.forEach((stretch, index) => (levels[stretch] = digits[index]));
  map.paintStreets(levels);
  const isBare = name === "without-panels";
  figure.classList.toggle("bare", isBare);
  map.mark("failed", isBare ? "" : name);
  if (byId("with")) [byId("with").checked, byId("without").checked] = [!name, isBare];
  if (byId("failure")) byId("failure").value = isBare ? "" : name;
}

// With null, nothing is chosen.
function choose(marker) {
  const parts = map.mark("chosen", marker?.id);
  for (const text of byId("card").children) text.hidden = text.id !== (marker ? `about-${marker.id}` : "");
  if (!marker) return;
  if (figure.classList.contains("bare")) showAlternative("");
  if (marker.dataset.server) {
    parts.push(byId(marker.dataset.server));
    parts.at(-1).classList.add("chosen");
  }
  map.showParts(parts);
}

byId("with")?.addEventListener("change", () => showAlternative(""));
byId("without")?.addEventListener("change", () => {
  choose(null);
  showAlternative("without-panels");
});
byId("failure")?.addEventListener("change", ({ target }) => showAlternative(target.value));
map.svg.addEventListener("keydown", (event) => {
  if (!["Enter", " ", "Escape"].includes(event.key)) return;
  event.preventDefault();
  choose(event.key === "Escape" ? null : event.target.closest(".marker"));
});
document.addEventListener("click", ({ target }) => {
  const { shows, fails } = target.dataset;
  if (!shows && !fails) return;
  if (shows) choose(byId(shows));
  else showAlternative(fails);
  map.svg.focus({ preventScroll: true });
  figure.scrollIntoView();
});
