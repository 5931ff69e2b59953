// The sheet of before and after, and the progress of a run over the folder.

const WORDS = { failed: "failed", warning: "with warnings", done: "done", waiting: "not filled" };
const POLL_MILLISECONDS = 400;

class Sheet {
  first = 0;

  // `open` gets the card that is chosen.
  constructor(open) {
    this.open = open;
    $("earlier").onclick = () => this.show(this.first - this.about.step);
    $("later").onclick = () => this.show(this.first + this.about.step);
    $("stop").onclick = () => post("/stop");
  }

  async load(first) {
    this.about = await getJson("/sheet", { first });
    this.first = first;
  }

  async show(first = this.first) {
    await this.load(first);
    this.draw();
  }

  draw() {
    const { first } = this;
    const { title, counts, cards, total } = this.about;
    $("folder").textContent = title;
    $("range").textContent = `${first + 1}–${first + cards.length} of ${total.toLocaleString("en")}`;
    $("earlier").disabled = first === 0;
    $("later").disabled = first + cards.length >= total;
    $("counts").replaceChildren(...Object.entries(counts).map(countItem));
    $("cards").replaceChildren(...cards.map((card) => this.#element(card)));
    $("cards").scrollTop = 0;
    $("editor").hidden = true;
    $("sheet").hidden = false;
  }

  // Return the card before or after another, from the next sheet if need be.
  async beside(card, step) {
    const place = this.first + this.about.cards.findIndex((own) => own.number === card.number) + step;
    if (place < 0 || place >= this.about.total) return undefined;
    const first = place - (place % this.about.step);
    if (first !== this.first) await this.load(first);
    return this.about.cards[place - first];
  }

  async follow(progress) {
    if (!progress.running && !progress.total) return;
    $("run").hidden = false;
    while (progress.running) {
      $("run-text").textContent = `Filling the folder: ${progress.finished} of ${progress.total}`;
      Object.assign($("run-bar"), { max: progress.total, value: progress.finished });
      await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
      progress = await getJson("/progress");
    }
    $("run").hidden = true;
    if (!$("sheet").hidden) await this.show(0);
    if (progress.error) throw new Error(progress.error);
    const counts = `${progress.done} filled, ${progress.kept} kept, ${progress.failed} failed`;
    say(`${progress.stopped ? "Stopped" : "Finished"}: ${counts}`, progress.failed ? "warning" : "done");
  }

  #element(card) {
    const element = $("card").content.firstElementChild.cloneNode(true);
    const hasResult = hasOutput(card);
    const share = `${Number((100 * card.filled).toPrecision(2))}% filled`;
    element.classList.add(card.status);
    element.querySelector(".name").textContent = card.name;
    element.querySelector(".badge").textContent = hasResult ? share : WORDS[card.status];
    element.querySelector(".notes").textContent = card.notes.join(" · ");
    element.querySelectorAll("img").forEach((image, isAfter) => {
      image.onerror = () => image.classList.add("absent");
      if (isAfter && !hasResult) return image.remove();
      const side = isAfter ? "after" : "before";
      // The time keeps the browser from reusing the picture of an earlier result.
      image.src = address(`/images/${card.number}/${side}`, { small: "", shown: Date.now() });
    });
    element.onclick = () => this.open(card);
    return element;
  }
}

function hasOutput(card) {
  return card.status === "done" || card.status === "warning";
}

function countItem([status, count]) {
  const textContent = `${count.toLocaleString("en")} ${WORDS[status]}`;
  return Object.assign(document.createElement("li"), { className: status, textContent });
}
