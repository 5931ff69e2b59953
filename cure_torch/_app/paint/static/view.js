// Zooming and panning: where the picture lies on the stage.

const MARGIN = 16;
const MOST_ZOOM = 32;
const MOST_FITTED_ZOOM = 4;

class View {
  scale = 1;
  x = 0;
  y = 0;
  isFitted = true;

  constructor(stage, picture) {
    Object.assign(this, { stage, picture });
    new ResizeObserver(() => this.isFitted && this.fit()).observe(stage);
  }

  get centre() {
    return { x: this.stage.clientWidth / 2, y: this.stage.clientHeight / 2 };
  }

  get fittingScale() {
    const across = (this.stage.clientWidth - 2 * MARGIN) / this.picture.naturalWidth;
    const down = (this.stage.clientHeight - 2 * MARGIN) / this.picture.naturalHeight;
    return Math.max(0.001, Math.min(across, down, MOST_FITTED_ZOOM));
  }

  fit() {
    this.scale = this.fittingScale;
    this.x = this.centre.x - (this.scale * this.picture.naturalWidth) / 2;
    this.y = this.centre.y - (this.scale * this.picture.naturalHeight) / 2;
    this.#apply(true);
  }

  // The point `at`, on the stage, stays where it is.
  zoom(factor, at = this.centre) {
    const fixed = this.toPicture(at);
    this.scale = Math.min(Math.max(this.scale * factor, this.fittingScale / 2), MOST_ZOOM);
    this.x = at.x - fixed.x * this.scale;
    this.y = at.y - fixed.y * this.scale;
    this.#apply(false);
  }

  pan(across, down) {
    this.x += across;
    this.y += down;
    this.#apply(false);
  }

  toPicture({ x, y }) {
    return { x: (x - this.x) / this.scale, y: (y - this.y) / this.scale };
  }

  #apply(isFitted) {
    this.isFitted = isFitted;
    this.stage.style.setProperty("--view", `translate(${this.x}px, ${this.y}px) scale(${this.scale})`);
    this.stage.classList.toggle("close", this.scale > MOST_FITTED_ZOOM);
    this.stage.dispatchEvent(new Event("viewchange"));
  }
}
