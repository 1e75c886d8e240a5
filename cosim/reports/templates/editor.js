// The editor's controls. The server holds the plan and computes every number; this shows them.
class Editor {
  static POLL_MS = 250;
  static ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
  static HINTS = {
    select: "Drag a server or a panel to another mount, or select it for more.",
    "add-server": "Choose a mount for the new server.",
    "add-panel": "Choose a mount for the new panel. It is aimed for you.",
    forbid: "Choose mounts to forbid them, or to allow them again.",
  };

  constructor(setup) {
    Object.assign(this, { setup, tool: "select", chosen: null, queue: Promise.resolve(), pending: 0 });
    this.byId = (id) => document.getElementById(id);
    this.typed = new Set(); // the fields of the question that the user has changed
    this.map = new EditorMap(document.querySelector(".frame"), setup, {
      tap: (element, point) => this.state && this.tap(element, point),
      grab: (id) => this.grab(id),
      drop: (id, place) => this.inTurn(() => this.sendEdit("move", { item: this.indexOf(id), place })),
    });
    this.inTurn(() => this.send("state")).then(() => {
      if (!this.state) return;
      this.followControls();
      this.followSaving();
      document.addEventListener("keydown", (event) => this.key(event), true);
      this.useTool("select");
      if (this.state.message) this.say(this.state.message, this.state.is_fault);
    });
  }

  get item() {
    return this.state.items[this.chosen];
  }

  // Requests are sent one after another, so that each acts on the result of the one before.
  inTurn(step) {
    const count = (change) => document.body.classList.toggle("waiting", (this.pending += change) > 0);
    count(1);
    this.queue = this.queue.then(step).catch(console.error).finally(() => count(-1));
    return this.queue;
  }

  async request(path, body) {
    const options = body && { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    try {
      return await (await fetch(path + location.search, options)).json();
    } catch {
      return { error: "The editor does not answer. Start cosim edit again, and open its new address. Your edits are kept." };
    }
  }

  async send(path, body) {
    const chosen = this.chosen;
    const answer = await this.request(path, body);
    // An item that the user has selected in the meantime stays selected.
    if (!answer.error) return this.show(answer, this.chosen === chosen ? null : this.item?.id);
    if (answer.is_stale) await this.send("state");
    else if (this.state) this.select(this.chosen);
    this.say(answer.error, true);
  }

  // `more` may be a function of the selected item, which is called when it is this edit's turn.
  edit(action, more = {}) {
    return this.inTurn(() => {
      const own = typeof more === "function" ? this.item && more(this.item) : more;
      return own && this.sendEdit(action, own);
    });
  }

  sendEdit(action, more) {
    return this.send("edit", { revision: this.state.revision, action, item: this.chosen, ...more });
  }

  say(text, isFault = false) {
    this.byId("message").textContent = text;
    this.byId("message").classList.toggle("fault", isFault);
  }

  show(state, selectedId = null) {
    const before = this.state;
    this.state = state;
    this.map.draw(state);
    if (state.is_changed !== before?.is_changed) this.view = state.is_changed ? "change" : "share";
    this.showView(this.view);
    this.byId("numbers").innerHTML = state.numbers; // The server has escaped all names in it.
    this.byId("kept").textContent = state.kept;
    this.byId("unsaved").hidden = state.is_saved;
    const options = state.items.map((item, at) => new Option([item.title, item.street].filter(Boolean).join(", "), at));
    this.byId("items").replaceChildren(new Option("Select a server or a panel…", ""), ...options);
    if (selectedId) this.select(this.indexOf(selectedId));
    else this.select(state.revision === before?.revision ? this.chosen : state.chosen);
    for (const [name, value] of Object.entries(state.question)) {
      if (!this.typed.has(name)) this.byId("question").elements[name].value = value;
    }
    this.showQuestion();
    this.say(state.message, state.is_fault);
    const isOff = { undo: !state.can_undo, redo: !state.can_redo, reset: !state.can_reset };
    for (const id of ["undo", "redo", "reset", "save", "optimise", "lock-all", "unlock-all"]) {
      this.byId(id).disabled = Boolean(state.job || isOff[id]);
    }
    this.byId("details").inert = Boolean(state.job);
    this.showJob(state.job);
  }

  showJob(job) {
    clearTimeout(this.poll);
    this.byId("job").hidden = !job;
    if (!job) return;
    this.byId("job-stage").textContent = `${job.title}: ${job.stage}`;
    this.byId("cancel").hidden = !job.can_cancel;
    const bar = this.byId("job").querySelector("progress");
    if (job.part === null) bar.removeAttribute("value");
    else bar.value = job.part;
    this.poll = setTimeout(async () => {
      const { job: next } = await this.request("progress");
      if (next) this.showJob(next);
      else this.inTurn(() => this.send("state"));
    }, Editor.POLL_MS);
  }

  showView(view) {
    this.view = view;
    this.map.plan.paintStreets(this.state[`${view}_levels`], view === "change" ? this.setup.change_colours : undefined);
    for (const each of document.querySelectorAll("button[data-view]")) each.ariaPressed = each.dataset.view === view;
    for (const each of document.querySelectorAll("ul[data-view]")) each.hidden = each.dataset.view !== view;
  }

  showQuestion() {
    const form = this.byId("question");
    for (const label of form.querySelectorAll("[data-aim]")) {
      label.hidden = label.control.disabled = label.dataset.aim !== form.elements.aim.value;
    }
  }

  select(index) {
    this.chosen = index in this.state.items ? index : null;
    const { item, byId } = this;
    this.map.plan.mark("chosen", item?.id); // with the panels of a server
    this.map.plan.mark("selected", null);
    if (item) byId(item.id).classList.add("selected");
    byId("items").value = this.chosen ?? "";
    byId("details").hidden = !item;
    if (!item) return;
    byId("about").textContent = item.text;
    byId("lock").textContent = item.is_locked ? "Unlock" : "Lock";
    byId("turning").hidden = item.kind !== "panel";
    for (const control of byId("details").querySelectorAll("button:not(#lock), select")) control.disabled = item.is_locked;
    for (const id of ["forbid", "aim"]) byId(id).disabled ||= item.place === null;
    for (const id of ["turn-left", "turn-right"]) byId(id).disabled ||= !item.can_turn;
    const servers = this.state.items.filter((each) => item.kind === "panel" && each.kind === "server");
    byId("server").replaceChildren(...servers.map((each, number) => new Option(each.title, number)));
    byId("height").replaceChildren(...item.heights_m.map((each) => new Option(`${each} m`, each)));
    for (const [id, value] of [["server", item.server], ["height", item.height_m], ["channel", item.channel]]) {
      byId(id).value = value;
      byId(id).parentElement.hidden = value === null || byId(id).length < 2;
    }
  }

  useTool(tool) {
    this.tool = tool;
    for (const each of document.querySelectorAll("[data-tool]")) each.ariaPressed = each.dataset.tool === tool;
    this.map.svg.classList.toggle("placing", tool !== "select");
    this.map.offer({ "add-server": "server", "add-panel": "panel", forbid: "panel" }[tool]);
    const from = this.item?.at ?? [this.map.view.x, this.map.view.y];
    this.map.showRing(tool === "select" ? null : this.map.nearest(from, this.fitsTool()));
    this.say(Editor.HINTS[tool]);
  }

  fitsTool() {
    return this.tool === "forbid" ? () => true : this.map.isFreeFor(this.tool.replace("add-", ""));
  }

  applyTool(place) {
    if (place === null) return this.say("There is no free mount there. Choose one of the dots.", true);
    this.edit(this.tool, { place });
    if (this.tool !== "forbid") this.useTool("select");
  }

  indexOf(id) {
    return this.state.items.findIndex((item) => item.id === id);
  }

  tap(element, point) {
    const index = this.indexOf(element.closest(".marker")?.id);
    if (this.tool === "select") return this.select(index);
    if (this.tool === "forbid" && index >= 0) return this.applyTool(this.state.items[index].place);
    this.applyTool(this.map.nearest(point, this.fitsTool(), EditorMap.TAP_PX));
  }

  grab(id) {
    if (this.tool !== "select" || this.state.job) return null;
    this.select(this.indexOf(id));
    this.map.svg.focus();
    if (!this.item.is_locked) return this.item;
    this.say(`${this.item.title} is locked. Unlock it to move it.`);
    return null;
  }

  turn(sign) {
    this.edit("bearing", (item) => ({ value: item.bearing_deg + sign * this.setup.turn_deg }));
  }

  choose(index) {
    this.select(index);
    if (this.item) this.map.bringIntoView(this.item.at);
  }

  followControls() {
    const on = (id, name, act) => this.byId(id).addEventListener(name, act);
    for (const id of ["undo", "redo", "reset", "lock", "remove", "aim", "lock-all", "unlock-all"]) {
      on(id, "click", () => this.edit(id));
    }
    for (const id of ["server", "height", "channel"]) {
      on(id, "change", ({ target }) => this.edit(id, { value: Number(target.value) }));
    }
    on("forbid", "click", () => this.edit("forbid", { place: this.item.place }));
    on("turn-left", "click", () => this.turn(-1));
    on("turn-right", "click", () => this.turn(1));
    on("items", "change", ({ target }) => this.choose(target.selectedIndex - 1));
    on("cancel", "click", () => this.request("cancel", {}));
    on("bar", "click", ({ target: { dataset } }) => {
      if (dataset.view) this.showView(dataset.view);
      if (!dataset.tool) return;
      this.useTool(dataset.tool);
      this.map.svg.focus();
    });
    on("map", "pointermove", (event) => {
      if (this.tool === "select" || event.buttons) return;
      this.map.showRing(this.map.nearest(this.map.pointOf(event), this.fitsTool(), EditorMap.TAP_PX));
    });
    on("question", "input", ({ target }) => {
      this.typed.add(target.name);
      this.showQuestion();
    });
    on("question", "submit", (event) => {
      event.preventDefault();
      const fields = [...new FormData(event.target)].map(([name, text]) => [name, name === "aim" ? text : Number(text)]);
      this.inTurn(() => this.send("optimise", Object.fromEntries(fields))).then(() => this.byId("cancel").focus());
    });
  }

  followSaving() {
    const dialog = this.byId("saving");
    const name = dialog.querySelector("input");
    const showFault = ({ error = "", needs_consent: needsConsent = false }) => {
      this.byId("saving-fault").textContent = error;
      this.byId("replace").hidden = !needsConsent;
    };
    const save = (replace) =>
      this.inTurn(async () => {
        const answer = await this.request("save", { name: name.value.trim(), replace });
        showFault(answer);
        if (answer.error) return;
        dialog.close();
        this.show(answer);
      });
    this.byId("save").addEventListener("click", () => {
      name.value = this.state.free_name;
      showFault({});
      dialog.showModal();
      name.select();
    });
    name.addEventListener("input", () => showFault({}));
    dialog.addEventListener("submit", (event) => {
      event.preventDefault();
      save(false);
    });
    this.byId("replace").addEventListener("click", () => save(true));
    this.byId("save-not").addEventListener("click", () => dialog.close());
  }

  key(event) {
    if (event.altKey || event.target.closest("input, dialog")) return;
    const act = event.ctrlKey || event.metaKey ? this.shortcut(event) : this.plainKey(event);
    if (!act) return;
    event.preventDefault();
    event.stopPropagation();
    act();
  }

  shortcut({ key, shiftKey }) {
    const id = { z: shiftKey ? "redo" : "undo", y: "redo", s: "save" }[key.toLowerCase()];
    return id && (() => (id === "save" ? this.byId(id).click() : this.edit(id)));
  }

  plainKey({ key, shiftKey, target }) {
    if (target.closest("select")) return null;
    const [direction, sign, count] = [Editor.ARROWS[key], shiftKey ? -1 : 1, this.state.items.length];
    const isOnMap = target === this.map.svg || target === document.body || this.map.svg.contains(target);
    const onMap = (act) => () => {
      act();
      this.map.svg.focus();
    };
    if (this.tool !== "select" && isOnMap) {
      if (direction) return () => this.moveRing(direction);
      if (key === "Enter" || key === " ") return () => this.applyTool(this.map.ringed);
    }
    if (direction) return this.item && isOnMap && (() => this.moveItem(direction));
    const ofItem = this.item && {
      l: () => this.edit("lock"),
      r: () => this.turn(sign),
      delete: onMap(() => this.edit("remove")),
      backspace: onMap(() => this.edit("remove")),
    };
    return {
      ...ofItem,
      n: onMap(() => this.choose(((this.chosen ?? (shiftKey ? 0 : -1)) + sign + count) % count)),
      s: onMap(() => this.useTool("add-server")),
      p: onMap(() => this.useTool("add-panel")),
      f: onMap(() => this.useTool("forbid")),
      escape: () => {
        if (this.map.drag) this.map.endDrag();
        else if (this.tool === "select") this.select(null);
        else this.useTool("select");
      },
    }[key.toLowerCase()];
  }

  moveRing(direction) {
    const { map } = this;
    const from = map.places[map.ringed] ?? [map.view.x, map.view.y];
    map.showRing(map.next(from, direction, this.fitsTool()) ?? map.ringed);
    if (map.ringed !== null) map.bringIntoView(map.places[map.ringed]);
  }

  moveItem(direction) {
    if (this.pending > 1) return; // A key that is held down must not run ahead of the server.
    this.edit("move", (item) => {
      const place = this.map.next(item.at, direction, this.map.isFreeFor(item.kind));
      if (place === null) return this.say("There is no free mount in that direction.", true);
      return { place };
    }).then(() => this.item && this.map.bringIntoView(this.item.at));
  }
}
