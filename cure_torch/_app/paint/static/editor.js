// One image: its mask, its result, and what the server does with them.

class Editor {
  view = new View($("stage"), $("before"));
  strokesByImage = new Map(); // Going to another image loses no stroke.
  isBusy = false;
  hasResult = false;

  get hasUnsavedStrokes() {
    return [...this.strokesByImage.values()].some((own) => !own.isSaved && own.done.length);
  }

  async open(card) {
    await this.#working("Opening…", async () => {
      const path = `/images/${card.number}`;
      await display($("before"), await (await request(`${path}/before`)).blob());
      Object.assign(this, { card, path });
      Object.assign($("mask"), { width: $("before").naturalWidth, height: $("before").naturalHeight });
      $("name").textContent = card.name;
      $("sheet").hidden = true;
      $("editor").hidden = false;
      this.view.fit();
      $("stage").dispatchEvent(new Event("opened"));
      $("stage").focus();

      const isNew = !this.strokesByImage.has(card.number);
      if (isNew) this.strokesByImage.set(card.number, new Strokes($("mask")));
      this.strokes = this.strokesByImage.get(card.number);
      this.strokes.redraw();
      this.showMask();
      if (isNew) await this.#loadMask();
      if (hasOutput(card) && this.strokes.isSaved) await this.#showResult(await request(`${path}/after`));
      const hint = this.hasResult ? "This is the saved result. Paint to change its mask." : "Paint over what is to go, and then press Fill.";
      say(card.notes.join(" · ") || hint, card.notes.length ? card.status : "");
    });
  }

  async fill() {
    const began = performance.now();
    await this.#working("Filling…", async () => {
      const warnings = await this.#showResult(await this.#send("fill"));
      const seconds = ((performance.now() - began) / 1000).toFixed(1);
      sayDone(`Filled in ${seconds} s, with seed ${this.seed}. It is not saved yet.`, warnings);
    });
  }

  async reseed() {
    this.seed += 1;
    this.strokes.isSaved = false;
    await this.fill();
  }

  async save() {
    await this.#working("Saving…", async () => {
      const { output, mask, warnings } = await (await this.#send("save")).json();
      this.strokes.isSaved = true;
      Object.assign(this.card, { status: "done", notes: warnings });
      if (!this.hasResult) await this.#showResult(await request(`${this.path}/after`));
      sayDone(`Saved ${output}. To repeat it: --mask ${mask} --seed ${this.seed}`, warnings);
    });
  }

  async fillAll() {
    const progress = await (await this.#send("fill-all")).json();
    this.strokesByImage.delete(this.card.number);
    return progress;
  }

  // Change the mask. The result is then out of date.
  edit(change) {
    change(this.strokes);
    this.showMask();
  }

  showMask() {
    this.#setResult(false);
    this.compare(false);
  }

  // The line starts in the middle of what was painted last.
  toggleComparing() {
    const points = this.strokes.done.at(-1)?.points ?? [];
    const middle = points.reduce((sum, { x }) => sum + x / points.length, 0);
    this.divideAt(points.length ? this.view.x + middle * this.view.scale : this.view.centre.x, !this.isComparing);
  }

  // `x` is on the stage.
  divideAt(x, isOn = true) {
    $("divider").value = (100 * x) / $("stage").clientWidth;
    this.compare(isOn);
  }

  get isComparing() {
    return !$("comparing").hidden;
  }

  compare(isOn) {
    $("stage").classList.toggle("dividing", isOn);
    $("comparing").hidden = !isOn;
    $("compare").setAttribute("aria-pressed", isOn);
    $("stage").style.setProperty("--divider", `${isOn ? $("divider").value : 0}%`);
  }

  async #send(action) {
    const { left, top, blob } = await this.strokes.encode();
    return post(`${this.path}/${action}`, { left, top, seed: this.seed }, blob);
  }

  async #loadMask() {
    const response = await request(`${this.path}/mask`);
    if (response.status === 204) return;
    const { blob, left, top } = await asImage(response);
    const image = await createImageBitmap(blob);
    const points = [{ x: left, y: top }, { x: left + image.width, y: top + image.height }];
    this.strokes.add({ tool: "mask", size: 0, points, image });
    this.strokes.isSaved = true;
  }

  async #showResult(response) {
    const { blob, left, top, warnings } = await asImage(response);
    await display($("after"), blob);
    Object.assign($("after").style, { left: `${left}px`, top: `${top}px` });
    this.#setResult(true);
    return warnings;
  }

  #setResult(hasResult) {
    this.hasResult = hasResult;
    $("after").hidden = !hasResult;
    $("mask").hidden = hasResult;
    this.#updateButtons();
  }

  async #working(text, work) {
    if (this.isBusy) return;
    this.isBusy = true;
    this.#updateButtons();
    say(text, "busy");
    try {
      await work();
    } finally {
      this.isBusy = false;
      this.#updateButtons();
    }
  }

  #updateButtons() {
    const needs = {
      undo: this.strokes?.done.length,
      redo: this.strokes?.undone.length,
      clear: this.strokes?.done.length,
      compare: this.hasResult,
      reseed: this.hasResult,
      "fill-all": this.strokes?.done.length,
      fill: true,
      // A result from an earlier run must not be replaced by a fill of nothing.
      save: this.strokes?.done.length || (this.hasResult && !hasOutput(this.card)),
    };
    for (const [id, isMet] of Object.entries(needs)) $(id).disabled = this.isBusy || !isMet;
  }
}
