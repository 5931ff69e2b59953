// The mask of one image, as the list of what was done to it. Undoing draws that list again.

const PAINT = "#ff3d81";

class Strokes {
  done = [];
  undone = [];
  isSaved = true;

  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
  }

  // A stroke is {tool, size, points}. The tool "mask" has an image, and "clear" has no points.
  add(stroke) {
    this.done.push(stroke);
    this.undone = [];
    this.isSaved = false;
    this.#draw(stroke);
  }

  extend(point) {
    const stroke = this.done.at(-1);
    if (stroke.tool === "box") {
      stroke.points[1] = point;
      this.redraw();
    } else {
      stroke.points.push(point);
      this.#draw({ ...stroke, points: stroke.points.slice(-2) });
    }
  }

  undo() {
    this.#move(this.done, this.undone);
  }

  redo() {
    this.#move(this.undone, this.done);
  }

  redraw() {
    this.context.clearRect(0, 0, this.canvas.width, this.canvas.height);
    this.done.forEach((stroke) => this.#draw(stroke));
  }

  // Only the part around the strokes is sent, since encoding many megapixels would take a second.
  async encode() {
    const [left, right] = this.#span("x", this.canvas.width);
    const [top, bottom] = this.#span("y", this.canvas.height);
    const part = new OffscreenCanvas(right - left, bottom - top);
    const context = part.getContext("2d", { willReadFrequently: true });
    context.translate(-left, -top);
    this.done.forEach((stroke) => this.#draw(stroke, context));
    return { left, top, blob: await part.convertToBlob() };
  }

  #span(axis, length) {
    let [first, last] = [length - 1, 0];
    for (const { points, size } of this.done) {
      for (const point of points) {
        first = Math.min(first, Math.floor(point[axis] - size));
        last = Math.max(last, Math.ceil(point[axis] + size));
      }
    }
    first = Math.max(first, 0);
    return [first, Math.max(Math.min(last, length), first + 1)];
  }

  #move(from, to) {
    if (!from.length) return;
    to.push(from.pop());
    this.isSaved = false;
    this.redraw();
  }

  #draw({ tool, size, points, image }, context = this.context) {
    const [start, end] = [points[0], points.at(-1)];
    const removes = tool === "erase" || tool === "clear";
    context.globalCompositeOperation = removes ? "destination-out" : "source-over";
    Object.assign(context, { fillStyle: PAINT, strokeStyle: PAINT, lineCap: "round", lineJoin: "round" });
    if (tool === "clear") {
      context.fillRect(0, 0, this.canvas.width, this.canvas.height);
    } else if (tool === "mask") {
      context.drawImage(image, start.x, start.y);
      context.globalCompositeOperation = "source-in";
      context.fillRect(0, 0, this.canvas.width, this.canvas.height);
    } else if (tool === "box") {
      const [x, y] = [Math.round(start.x), Math.round(start.y)];
      context.fillRect(x, y, Math.round(end.x) - x, Math.round(end.y) - y);
    } else {
      context.lineWidth = size;
      context.beginPath();
      context.moveTo(start.x + 0.01, start.y); // A line of no length would leave no dot.
      points.forEach(({ x, y }) => context.lineTo(x, y));
      context.stroke();
    }
  }
}
