// What each button and key does, and the first view.

const SHEET_HINT = "Results stand to the right of their sources. Choose an image to paint it.";

const editor = new Editor();
const brush = new Brush(editor);
const sheet = new Sheet(open);
let isWarm = false;

async function open(card) {
  if (!card) return;
  await editor.open(card);
  if (!isWarm) post("/warm-up").catch(() => {}); // The first fill reports whatever is wrong.
  isWarm = true;
}

async function showSheet() {
  await sheet.show();
  say(SHEET_HINT);
}

const ACTIONS = {
  fill: () => editor.fill(),
  reseed: () => editor.reseed(),
  save: () => editor.save(),
  compare: () => editor.toggleComparing(),
  undo: () => editor.edit((strokes) => strokes.undo()),
  redo: () => editor.edit((strokes) => strokes.redo()),
  clear: () => editor.edit((strokes) => strokes.add({ tool: "clear", size: 0, points: [] })),
  fit: () => editor.view.fit(),
  help: () => $("keys").showModal(),
  previous: async () => open(await sheet.beside(editor.card, -1)),
  next: async () => open(await sheet.beside(editor.card, 1)),
  "zoom-in": () => editor.view.zoom(1.4),
  "zoom-out": () => editor.view.zoom(1 / 1.4),
  "to-sheet": showSheet,
  "fill-all": () => $("confirm").showModal(),
};
for (const [id, action] of Object.entries(ACTIONS)) {
  $(id).onclick = () => {
    brush.lift();
    return action();
  };
}
$("divider").oninput = () => editor.compare(true);
$("confirm").onclose = async () => {
  if ($("confirm").returnValue !== "yes") return;
  $("confirm").returnValue = "";
  const progress = await editor.fillAll();
  await showSheet();
  await sheet.follow(progress);
};

// Each key presses a button.
const KEYS = {
  b: "brush", r: "box", e: "erase", h: "pan",
  f: "fill", n: "reseed", c: "compare", s: "save",
  "+": "zoom-in", "=": "zoom-in", "-": "zoom-out", 0: "fit", "?": "help",
  pageup: "previous", pagedown: "next", escape: "to-sheet",
};
const CONTROL_KEYS = { z: "undo", y: "redo", s: "save" };
const SIZE_KEYS = { "[": 1 / 1.25, "]": 1.25 };

addEventListener("keydown", (event) => {
  if ($("editor").hidden || document.querySelector("dialog[open]")) return;
  const key = event.key.toLowerCase();
  if (key in SIZE_KEYS) return brush.resize(SIZE_KEYS[key]);
  const id = event.ctrlKey || event.metaKey ? CONTROL_KEYS[key] : !event.altKey && KEYS[key];
  if (!id || $(id).closest("[hidden]")) return;
  event.preventDefault();
  $(id === "undo" && event.shiftKey ? "redo" : id).click();
  $("stage").focus();
});
addEventListener("beforeunload", (event) => editor.hasUnsavedStrokes && event.preventDefault());

async function start() {
  await sheet.load(0);
  const { is_folder: isFolder, seed, title, cards } = sheet.about;
  document.title = `${title} · cure paint`;
  document.querySelectorAll(".for-folder").forEach((element) => (element.hidden = !isFolder));
  editor.seed = seed;
  if (!isFolder) return open(cards[0]);
  sheet.draw();
  say(SHEET_HINT);
  const progress = await getJson("/progress");
  if (progress.running) await sheet.follow(progress);
}
start();
