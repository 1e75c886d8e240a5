// Keeps the markers and the street names from covering each other, at any zoom.
class MapLabels {
  static CELL_PX = 12;
  static BADGES_APART_PX = 25;
  static MANY_MARKERS = 60; // So many are drawn as dots where their badges would hide the streets.
  static MOST_COVERED = 0.1; // the share of the map that their badges may cover
  static LETTER_PX = 6.5;
  static REPEAT_PX = 320; // between two labels of one street

  constructor(svg) {
    const read = (element) => {
      const [x, y, turnDeg, room] = element.dataset.place.split(" ").map(Number);
      return { element, x, y, turn: (turnDeg * Math.PI) / 180, room, name: element.textContent };
    };
    this.svg = svg;
    this.pinScale = Number(svg.dataset.pinScale);
    this.markers = [...svg.querySelectorAll(".marker")].map(read);
    this.leaders = svg.querySelectorAll(".leader line");
    this.labels = [...svg.querySelectorAll(".label")].map(read);
    this.areaEach = MapLabels.areaEach(this.markers);
  }

  // The area that a marker has for itself, from the median distance to the tenth nearest one.
  static areaEach(markers) {
    if (markers.length < MapLabels.MANY_MARKERS) return Infinity;
    const sorted = (numbers) => Float64Array.from(numbers).sort();
    const sample = markers.filter((_, at) => at % Math.floor(markers.length / MapLabels.MANY_MARKERS) === 0);
    const radii = sample.map(({ x, y }) => sorted(markers.map((other) => Math.hypot(other.x - x, other.y - y)))[10]);
    return (Math.PI * sorted(radii)[radii.length >> 1] ** 2) / 10;
  }

  arrange(unitsPerPixel) {
    const px = unitsPerPixel * this.pinScale; // Badges and names are drawn at this scale.
    const cell = (x, y) => `${Math.round(x / MapLabels.CELL_PX)} ${Math.round(y / MapLabels.CELL_PX)}`;
    const taken = new Set();
    const take = (x, y, cells) => {
      for (let right = -cells; right <= cells; right++) {
        for (let down = -cells; down <= cells; down++) {
          taken.add(cell(x + right * MapLabels.CELL_PX, y + down * MapLabels.CELL_PX));
        }
      }
    };
    const isCrowded = (MapLabels.BADGES_APART_PX * px) ** 2 > MapLabels.MOST_COVERED * this.areaEach;
    this.svg.classList.toggle("crowded", isCrowded);
    for (const [x, y] of isCrowded ? [] : this.spreadBadges(px)) take(x, y, 2);
    const shown = [];
    for (const label of this.labels) {
      const half = (label.name.length * MapLabels.LETTER_PX) / 2;
      const repeats = (other) =>
        other.name === label.name && Math.hypot(other.x - label.x, other.y - label.y) < MapLabels.REPEAT_PX * px;
      const points = [];
      const isLongEnough = label.room / px > 1.6 * half;
      for (let along = -half; isLongEnough && along <= half; along += MapLabels.CELL_PX / 2) {
        points.push([label.x / px + along * Math.cos(label.turn), label.y / px + along * Math.sin(label.turn)]);
      }
      const fits = isLongEnough && !shown.some(repeats) && !points.some((at) => taken.has(cell(...at)));
      label.element.setAttribute("visibility", fits ? "visible" : "hidden");
      if (!fits) continue;
      shown.push(label);
      for (const at of points) take(...at, 1);
    }
  }

  // A badge that would cover an earlier one is moved aside, with a line to its true place.
  spreadBadges(px) {
    const apart = MapLabels.BADGES_APART_PX;
    const [placed, bySquare] = [[], new Map()];
    // Each badge is listed in its square and the eight around it, so one list has all that are near.
    const square = (x, y) => Math.floor(x / apart) * 2 ** 20 + Math.floor(y / apart);
    const place = (x, y) => {
      placed.push([x, y]);
      for (const right of [-apart, 0, apart]) {
        for (const down of [-apart, 0, apart]) {
          const key = square(x + right, y + down);
          bySquare.set(key, [...(bySquare.get(key) ?? []), [x, y]]);
        }
      }
    };
    for (const [index, { element, x, y }] of this.markers.entries()) {
      const crowding = ([right, down]) =>
        bySquare
          .get(square(x / px + right, y / px + down))
          ?.find(([u, v]) => Math.hypot(x / px + right - u, y / px + down - v) < apart);
      let shift = [0, 0];
      const other = crowding(shift);
      if (other) {
        const away = Math.atan2(y / px - other[1], x / px - other[0]);
        const shifts = [0.8, 1.2, 2].flatMap((far) =>
          [0, 1, -1, 2, -2, 3].map((turn) => [Math.cos(away + turn), Math.sin(away + turn)].map((v) => v * far * apart)),
        );
        shift = shifts.find((each) => !crowding(each)) ?? shift;
      }
      place(x / px + shift[0], y / px + shift[1]);
      element.querySelector(".badge").setAttribute("transform", `translate(${shift})`);
      this.leaders[index].setAttribute("x2", shift[0]);
      this.leaders[index].setAttribute("y2", shift[1]);
    }
    return placed;
  }
}
