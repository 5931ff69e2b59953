// Requests to the server, and the line that says how they went.

const token = new URLSearchParams(location.search).get("token");
const $ = (id) => document.getElementById(id);

function address(path, query = {}) {
  return `${path}?${new URLSearchParams({ ...query, token })}`;
}

async function request(path, query, options) {
  const response = await fetch(address(path, query), options).catch(() => {
    throw new Error("The server does not answer. Is cure paint still running?");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  throw new Error(answer.error);
}

const getJson = async (path, query) => (await request(path, query)).json();
const post = (path, query, body) => request(path, query, { method: "POST", body });

// An image's answer says where it lies in the picture, and has any warnings.
async function asImage(response) {
  return { blob: await response.blob(), ...JSON.parse(response.headers.get("X-About")) };
}

async function display(element, blob) {
  URL.revokeObjectURL(element.src);
  element.src = URL.createObjectURL(blob);
  await element.decode();
}

function say(text, kind = "") {
  $("status").textContent = text;
  $("status").className = kind;
}

function sayDone(text, warnings) {
  say([text, ...warnings].join(" · "), warnings.length ? "warning" : "done");
}

addEventListener("unhandledrejection", (event) => say(event.reason.message, "failed"));
