// The part of the map that is shown, and moving it by mouse, touch and keyboard.
class MapView {
  static CLOSEST = 0.4; // map units in a pixel
  static DRAG_PX = 5; // A pointer that moves less than this has tapped.
  static KEY_STEP_PX = 80;

  constructor(svg, onZoom, onTap) {
    const { width, height } = svg.viewBox.baseVal;
    Object.assign(this, { svg, onZoom, whole: { x: 0, y: 0, width, height } });
    this.drawn = svg.getBBox();
    this.followPointers(onTap);
    this.followKeys();
    svg.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    new ResizeObserver(() => (this.isWhole ? this.showAll() : this.show(this.x, this.y, this.px)))
      .observe(svg.parentElement);
    this.showAll();
  }

  pxToFit(box, marginPx = 0) {
    const { width, height } = this.svg.getBoundingClientRect();
    return Math.max(box.width / (width - 2 * marginPx), box.height / (height - 2 * marginPx));
  }

  limited(px) {
    return Math.min(Math.max(px, MapView.CLOSEST), this.pxToFit(this.whole));
  }

  // The centre, and the map units in a pixel.
  show(x, y, px) {
    const within = (value, start, length, whole) =>
      Math.min(Math.max(value, Math.min(start, 0)), Math.max(start + length, whole));
    const { width, height } = this.svg.getBoundingClientRect();
    if (!width || !height) return; // as in a hidden frame
    const before = this.px;
    this.px = this.limited(px);
    this.x = within(x, this.drawn.x, this.drawn.width, this.whole.width);
    this.y = within(y, this.drawn.y, this.drawn.height, this.whole.height);
    this.isWhole = false;
    const [across, down] = [width * this.px, height * this.px];
    this.svg.setAttribute("viewBox", [this.x - across / 2, this.y - down / 2, across, down].join(" "));
    if (this.px !== before) {
      this.svg.style.setProperty("--px", this.px);
      this.onZoom(this.px);
    }
  }

  showBox(box, marginPx, closestPx = 0) {
    const px = Math.max(this.pxToFit(box, marginPx), closestPx);
    this.show(box.x + box.width / 2, box.y + box.height / 2, px);
  }

  showAll() {
    this.showBox(this.whole, 0);
    this.isWhole = true;
  }

  pan(rightPx, downPx) {
    this.show(this.x + rightPx * this.px, this.y + downPx * this.px, this.px);
  }

  // What is under the point of the window `at` stays there.
  zoom(factor, at) {
    const box = this.svg.getBoundingClientRect();
    const [right, down] = at ? [at.x - box.x - box.width / 2, at.y - box.y - box.height / 2] : [0, 0];
    const px = this.limited(this.px / factor);
    this.show(this.x + right * (this.px - px), this.y + down * (this.px - px), px);
  }

  wheel(event) {
    // Zoomed out, the wheel goes on to scroll the page.
    if (event.deltaY >= 0 && this.px >= this.limited(Infinity) && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoom(2 ** (-pixels / (event.ctrlKey ? 100 : 300)), event);
  }

  followPointers(onTap) {
    const pointers = new Map();
    let tapped = null;
    let movedPx = 0;
    const grip = () => {
      const [first, second = first] = pointers.values();
      const apart = Math.hypot(first.x - second.x, first.y - second.y);
      return { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2, apart };
    };
    this.svg.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      [tapped, movedPx] = [pointers.size ? null : event.target, 0];
      pointers.set(event.pointerId, event);
      this.svg.setPointerCapture(event.pointerId);
    });
    this.svg.addEventListener("pointermove", (event) => {
      if (!pointers.has(event.pointerId)) return;
      const before = grip();
      pointers.set(event.pointerId, event);
      const now = grip();
      movedPx += Math.hypot(now.x - before.x, now.y - before.y);
      this.pan(before.x - now.x, before.y - now.y);
      if (before.apart && now.apart) this.zoom(now.apart / before.apart, now);
    });
    this.svg.addEventListener("pointerup", (event) => {
      if (pointers.delete(event.pointerId) && tapped && movedPx < MapView.DRAG_PX) onTap(tapped);
    });
    this.svg.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  }

  followKeys() {
    const step = MapView.KEY_STEP_PX;
    const actions = {
      ArrowLeft: () => this.pan(-step, 0),
      ArrowRight: () => this.pan(step, 0),
      ArrowUp: () => this.pan(0, -step),
      ArrowDown: () => this.pan(0, step),
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      0: () => this.showAll(),
    };
    this.svg.parentElement.addEventListener("keydown", (event) => {
      if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
    });
  }
}
