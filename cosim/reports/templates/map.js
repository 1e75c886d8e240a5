// A plan's map on any page: its view, its scale, its streets' colours and its equipment.
class PlanMap {
  static LONGEST_SCALE_PX = 120;
  static CHOSEN_MARGIN_PX = 55;
  static CHOSEN_CLOSEST_M = 0.4; // in a pixel, which leaves the nearby streets in view

  // `onTap` gets the element that was tapped.
  constructor(frame, onTap = () => {}) {
    const svg = frame.querySelector("#map");
    Object.assign(this, { svg, scale: frame.querySelector("#scale"), streets: svg.querySelector(".streets") });
    this.unitsPerM = Number(svg.dataset.unitsPerM);
    this.levels = this.streets.dataset.levels; // as first drawn: a digit for each stretch
    this.colours = [...this.streets.children].map((path) => path.getAttribute("stroke"));
    this.streets.before(svg.querySelector("#stretches"));
    this.labels = new MapLabels(svg);
    const onZoom = (px) => {
      this.labels.arrange(px);
      this.drawScale(px / this.unitsPerM);
    };
    this.view = new MapView(svg, onZoom, onTap);
    frame.querySelector("#zoom-in").addEventListener("click", () => this.view.zoom(2));
    frame.querySelector("#zoom-out").addEventListener("click", () => this.view.zoom(0.5));
    frame.querySelector("#show-all").addEventListener("click", () => this.view.showAll());
    // A printed page has its own layout, which no script can measure. So the class "printing"
    // gives the frame its printed size on the screen first.
    for (const name of ["beforeprint", "afterprint"]) {
      addEventListener(name, () => {
        document.body.classList.toggle("printing", name === "beforeprint");
        this.view.showAll();
      });
    }
  }

  // `levels` has a digit for each stretch, which is its position in `colours`.
  paintStreets(levels = this.levels, colours = this.colours) {
    this.segments ??= this.readSegments();
    const parts = colours.map(() => []);
    this.segments.forEach((segment, index) => parts[levels[index]].push(segment));
    const paths = colours.map((colour, level) => {
      const path = document.createElementNS(this.svg.namespaceURI, "path");
      path.setAttribute("stroke", colour);
      path.setAttribute("d", parts[level].join(""));
      return path;
    });
    this.streets.replaceChildren(...paths);
  }

  // The page holds each stretch once, in the path of its first level and in the stretches' order.
  readSegments() {
    const ofLevel = [...this.streets.children].map((path) => path.getAttribute("d").split(/(?=M)/).values());
    return Array.from(this.levels, (level) => ofLevel[level].next().value);
  }

  // `markup` is what the macro `equipment` of map.html gives.
  drawEquipment(markup) {
    for (const old of this.svg.querySelectorAll("#stretches, #equipment")) old.remove();
    this.svg.insertAdjacentHTML("beforeend", markup);
    this.streets.before(this.svg.querySelector("#stretches"));
    this.labels = new MapLabels(this.svg);
    this.labels.arrange(this.view.px);
  }

  // Gives this class to all parts of one item, or of none, and returns them.
  mark(name, id) {
    for (const each of this.svg.querySelectorAll(`.${name}`)) each.classList.remove(name);
    const parts = id ? [...this.svg.querySelectorAll(`.of-${id}`)] : [];
    for (const each of parts) each.classList.add(name);
    return parts;
  }

  showParts(parts) {
    const corners = parts.flatMap((part) => {
      if (part.dataset.place) return [part.dataset.place.split(" ").map(Number)];
      const { x, y, width, height } = part.getBBox();
      return part.getAttribute("d") ? [[x, y], [x + width, y + height]] : [];
    });
    const [xs, ys] = [0, 1].map((axis) => corners.map((corner) => corner[axis]));
    const [x, y] = [Math.min(...xs), Math.min(...ys)];
    const box = { x, y, width: Math.max(...xs) - x, height: Math.max(...ys) - y };
    this.view.showBox(box, PlanMap.CHOSEN_MARGIN_PX, PlanMap.CHOSEN_CLOSEST_M * this.unitsPerM);
  }

  drawScale(metresPerPx) {
    const most = PlanMap.LONGEST_SCALE_PX * metresPerPx;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((factor) => factor * power <= most);
    this.scale.style.width = `${metres / metresPerPx}px`;
    this.scale.textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
  }
}
