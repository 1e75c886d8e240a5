// The editor's layers on a PlanMap: the mounts, a ring on one of them, and dragging an item there.
// A place is a spot with mounts, and is known by its number in `setup.places`.
class EditorMap {
  static CLOSE_M = 0.75; // in a pixel. At this zoom the mounts are always shown.
  static TAP_PX = 40; // A tap that is further from a mount misses it.
  static EDGE_PX = 40; // What the keyboard moves stays this far inside the map.

  // `on` has the callbacks `tap(element, point)`, `grab(id)`, which returns the item if it may be
  // dragged, and `drop(id, place)`.
  constructor(frame, setup, on) {
    this.plan = new PlanMap(frame, (element) => on.tap(element, this.pressedAt));
    Object.assign(this, { frame, svg: this.plan.svg, view: this.plan.view, places: setup.places });
    this.takesServer = (place) => setup.takes_server[place] === "1";
    const dots = (isPole) =>
      this.places.map(([x, y], place) => (this.takesServer(place) === isPole ? `M${x} ${y}h0` : "")).join("");
    this.forbiddenLayer = this.element("g", { id: "forbidden" });
    this.plan.streets.after(
      this.element("path", { class: "mounts poles", d: dots(true) }),
      this.element("path", { class: "mounts facades", d: dots(false) }),
      this.forbiddenLayer,
    );
    this.ring = this.pin([0, 0], this.element("circle", { r: 14 }));
    this.ring.id = "ring";
    this.showRing(null);
    const zoomed = this.view.onZoom;
    this.view.onZoom = (px) => {
      zoomed(px);
      this.followZoom();
    };
    this.followDragging(on);
  }

  followZoom() {
    this.svg.classList.toggle("close", this.view.px < EditorMap.CLOSE_M * this.plan.unitsPerM);
  }

  element(name, attributes, ...children) {
    const element = document.createElementNS(this.svg.namespaceURI, name);
    for (const each of Object.entries(attributes)) element.setAttribute(...each);
    element.append(...children);
    return element;
  }

  // It keeps its size at any zoom.
  pin(at, content) {
    return this.element("g", { transform: `translate(${at})` }, this.element("g", { class: "pin" }, content));
  }

  draw(state) {
    if (state.equipment !== this.markup) this.plan.drawEquipment((this.markup = state.equipment));
    this.svg.append(this.ring);
    this.followZoom();
    this.taken = new Set(state.items.map((item) => item.place));
    this.forbidden = new Set(state.forbidden);
    const barred = (place) => this.pin(this.places[place], this.element("use", { href: "#barred" }));
    this.forbiddenLayer.replaceChildren(...state.forbidden.map(barred));
    for (const item of state.items) {
      const marker = this.svg.getElementById(item.id);
      const badge = marker.querySelector(".badge");
      badge.tabIndex = -1; // The list and the key N select an item, also among hundreds.
      marker.classList.toggle("locked", item.is_locked);
      badge.querySelector("use")?.remove();
      if (item.is_locked) badge.append(this.element("use", { href: "#padlock", x: 11, y: -11 }));
    }
  }

  // Shows the mounts that take this kind of item. With null, the zoom decides.
  offer(kind) {
    this.svg.dataset.offers = kind ?? "";
  }

  isFreeFor(kind) {
    return (place) =>
      !this.taken.has(place) && !this.forbidden.has(place) && (kind === "panel" || this.takesServer(place));
  }

  pointOf(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return [x, y];
  }

  // The place with the least `distance(right, down)` from the point, or null.
  best([x, y], fits, distance, most = Infinity) {
    let found = null;
    this.places.forEach(([placeX, placeY], place) => {
      const own = distance(placeX - x, placeY - y);
      if (own < most && fits(place)) [found, most] = [place, own];
    });
    return found;
  }

  nearest(point, fits, mostPx = Infinity) {
    return this.best(point, fits, Math.hypot, mostPx * this.view.px);
  }

  // The next place in a direction. One that is off to the side counts as further away.
  next(point, [right, down], fits) {
    return this.best(point, fits, (x, y) => {
      const [along, aside] = [x * right + y * down, Math.abs(x * down - y * right)];
      return along > aside / 2 ? along + 2 * aside : Infinity;
    });
  }

  showRing(place) {
    this.ringed = place;
    this.ring.style.display = place === null ? "none" : "";
    if (place !== null) this.ring.setAttribute("transform", `translate(${this.places[place]})`);
  }

  bringIntoView([x, y]) {
    const { width, height } = this.svg.getBoundingClientRect();
    const isOutside = (apart, size) => Math.abs(apart) / this.view.px > size / 2 - EditorMap.EDGE_PX;
    if (isOutside(x - this.view.x, width) || isOutside(y - this.view.y, height)) this.view.show(x, y, this.view.px);
  }

  // The frame hears a press before the map does, which would pan.
  followDragging(on) {
    const press = (event) => {
      if (this.drag) return event.stopPropagation();
      this.pressedAt = this.pointOf(event);
      const marker = event.button || !event.isPrimary ? null : event.target.closest(".marker");
      const item = marker && on.grab(marker.id);
      if (!item) return;
      event.stopPropagation();
      this.drag = { item, marker, start: event };
      this.frame.setPointerCapture(event.pointerId);
    };
    const isOwn = (event) => event.pointerId === this.drag?.start.pointerId;
    this.frame.addEventListener("pointerdown", press, true);
    this.frame.addEventListener("pointermove", (event) => isOwn(event) && this.dragTo(event));
    this.frame.addEventListener("pointercancel", (event) => isOwn(event) && this.endDrag());
    this.frame.addEventListener("pointerup", (event) => {
      if (!isOwn(event)) return;
      const { item, ghost } = this.drag;
      if (!ghost || this.ringed === null || this.ringed === item.place) return this.endDrag();
      ghost.setAttribute("transform", `translate(${this.places[this.ringed]})`);
      this.drag = null;
      on.drop(item.id, this.ringed).then(() => this.endDrag(ghost));
    });
  }

  dragTo(event) {
    const { item, marker, start } = this.drag;
    if (!this.drag.ghost) {
      if (Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) < MapView.DRAG_PX) return;
      const badge = marker.querySelector(".badge").cloneNode(true);
      badge.removeAttribute("transform");
      this.drag.ghost = this.svg.appendChild(this.pin(item.at, badge));
      this.drag.ghost.id = "ghost";
      this.plan.mark("dragged", item.id);
      this.offer(item.kind);
    }
    const [point, isFree] = [this.pointOf(event), this.isFreeFor(item.kind)];
    this.drag.ghost.setAttribute("transform", `translate(${point})`);
    this.showRing(this.nearest(point, (place) => place === item.place || isFree(place)));
  }

  endDrag(ghost = this.drag?.ghost) {
    ghost?.remove();
    if (this.drag && ghost !== this.drag.ghost) return; // The next drag has begun.
    this.drag = null;
    this.plan.mark("dragged", null);
    this.showRing(null);
    this.offer(null);
  }
}
