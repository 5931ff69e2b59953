// The brush, driven by a pointer or by the keyboard.

const TOOLS = ["brush", "box", "erase", "pan"];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const NEAR_STEP = 6; // Pixels of the screen, for each press of an arrow.
const FAR_STEP = 40;
const FIRST_SIZE = 28; // Also on the screen, whatever the picture's size.

class Brush {
  tool = "brush";
  at = { x: 0, y: 0 }; // On the stage.
  doing = null; // "painting", "panning" or "dividing", while it is down.

  constructor(editor) {
    const stage = $("stage");
    Object.assign(this, { editor, view: editor.view });
    for (const tool of TOOLS) $(tool).onclick = () => this.choose(tool);
    this.choose("brush");
    $("size").oninput = () => this.#showCursor();
    stage.addEventListener("opened", () => this.#suitPicture());
    stage.addEventListener("viewchange", () => this.#showCursor());
    stage.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    stage.onkeydown = (event) => event.target === stage && this.#onKey(event);
    stage.onpointerdown = (event) => this.#onPointerDown(event);
    stage.onpointermove = (event) => event.isPrimary && this.#moveTo(placeOf(event));
    stage.onpointerup = stage.onpointercancel = stage.onblur = () => this.lift();
    stage.onpointerleave = () => ($("cursor").hidden = true);
  }

  choose(tool) {
    this.lift();
    this.tool = tool;
    if (tool !== "pan") this.editor.compare(false);
    for (const own of TOOLS) $(own).setAttribute("aria-pressed", own === tool);
    $("stage").classList.toggle("panning", tool === "pan");
    this.#showCursor();
  }

  resize(factor) {
    $("size").value = (factor > 1 ? Math.ceil : Math.floor)($("size").value * factor);
    this.#showCursor();
  }

  lift() {
    this.doing = null;
  }

  #press(tool) {
    if (tool === "pan") {
      this.doing = "panning";
    } else if (this.editor.isComparing) {
      this.doing = "dividing";
      this.editor.divideAt(this.at.x);
    } else if (!this.editor.isBusy) {
      const stroke = { tool, size: Number($("size").value), points: [this.view.toPicture(this.at)] };
      this.editor.edit((strokes) => strokes.add(stroke));
      this.doing = "painting";
    }
  }

  #moveTo(at) {
    if (this.doing === "panning") this.view.pan(at.x - this.at.x, at.y - this.at.y);
    if (this.doing === "dividing") this.editor.divideAt(at.x);
    if (this.doing === "painting") this.editor.strokes.extend(this.view.toPicture(at));
    this.at = at;
    $("cursor").hidden = false;
    this.#showCursor();
  }

  #onPointerDown(event) {
    if (event.target === $("divider") || event.button > 1 || !event.isPrimary) return;
    $("stage").setPointerCapture(event.pointerId);
    this.at = placeOf(event);
    this.#press(event.button === 1 ? "pan" : this.tool);
  }

  #onWheel(event) {
    event.preventDefault();
    this.view.zoom(Math.exp(-event.deltaY / (event.ctrlKey ? 100 : 500)), placeOf(event));
  }

  #onKey(event) {
    if (event.key === " ") {
      if (!event.repeat) this.doing ? this.lift() : this.#press(this.tool);
      this.#moveTo(this.at);
    } else if (event.key in ARROWS) {
      const [across, down] = ARROWS[event.key].map((sign) => sign * (event.shiftKey ? FAR_STEP : NEAR_STEP));
      const next = { x: this.at.x + across, y: this.at.y + down };
      const isOnStage = next.x >= 0 && next.y >= 0 && next.x <= $("stage").clientWidth && next.y <= $("stage").clientHeight;
      const movesBrush = isOnStage && this.tool !== "pan";
      if (!movesBrush) this.view.pan(-across, -down);
      this.#moveTo(movesBrush ? next : this.at);
    } else {
      return;
    }
    event.preventDefault();
  }

  #suitPicture() {
    const size = Math.ceil(FIRST_SIZE / this.view.scale);
    Object.assign($("size"), { max: 6 * size, value: size });
    this.at = this.view.centre;
    this.#showCursor();
  }

  #showCursor() {
    const width = { box: 6, pan: 0 }[this.tool] ?? $("size").value * this.view.scale;
    const place = { left: `${this.at.x}px`, top: `${this.at.y}px` };
    Object.assign($("cursor").style, place, { width: `${width}px`, height: `${width}px` });
    $("size-text").textContent = `${$("size").value} px`;
    $("fit").textContent = `${Math.round(100 * this.view.scale)}%`;
  }
}

function placeOf(event) {
  const { left, top } = $("stage").getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}
