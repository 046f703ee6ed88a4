// How the page goes from one phase to the next, and keeps up with the study.

import { isRater, post } from "./server.js";
import { canUndo, prefer, state, update } from "./state.js";

const SETTLE = 350; // ms in which a new view takes no input, since that was meant for the last one
const PATIENCE = 500; // ms after which a wait says what it is for
const LONG = 4000; // and why it takes so long
const [POLL, SLOWEST_POLL] = [2000, 10000];
const WAITS = { view: "Choosing the next question", suggest: "Choosing samples", include: "Choosing a question with that option", back: "Undoing" };

const tabs = window.BroadcastChannel ? new BroadcastChannel(location.pathname) : null;
let turn = 0; // a reply to an earlier one is dropped
let undoWanted = false;
let unconfirmed = false; // an action got no reply
let [polling, fetchingResults, failedVersion] = [false, false, null];

const sceneOf = (view) => view && `${view.stage} ${view.question?.id}`;

async function awaited(route, body, own) {
  const words = WAITS[body.how ?? route] ?? "Saving";
  const slow = route === "view" || ["suggest", "include"].includes(body.how);
  const say = (delay, waiting) => setTimeout(() => own === turn && update({ waiting }), delay);
  const timers = [say(PATIENCE, `${words}…`), slow && say(LONG, `${words}… The first time can take a minute, while the model is compiled.`)];
  try {
    return await post(route, body);
  } finally {
    timers.forEach(clearTimeout);
    if (own === turn) update({ waiting: "" });
  }
}

function halt(error) {
  turn += 1;
  if ([401, 403].includes(error.status)) return update({ phase: "closed", problem: "", waiting: "" });
  const silent = isRater
    ? "The study cannot be reached. Your earlier answers are saved. This page goes on by itself once it is back."
    : "The server does not answer. Earlier answers are saved. Start it again, and this page goes on by itself.";
  update({ phase: "offline", waiting: "", problem: error.status ? `${error.message} This page keeps trying.` : silent });
}

function show(view, own, problem) {
  const moved = sceneOf(view) !== sceneOf(state.view);
  const marked = `${view.question?.failed}` !== `${state.view?.question?.failed}`;
  const acted = view.actions > 0 && view.last?.key !== state.view?.last?.key;
  const changed = moved || marked || acted || state.phase !== "ready";
  if (unconfirmed && !(moved || marked || acted)) problem = "The last thing that you did was not saved. Please do it again.";
  unconfirmed = false;
  update({ view, status: view, places: moved || marked ? [] : state.places, problem, phase: changed ? "settling" : "ready" });
  if (changed) setTimeout(() => own === turn && update({ phase: "ready", doing: null }), SETTLE);
  catchUpResults();
}

async function load(problem = "", onward = false) {
  const own = (turn += 1);
  update({ phase: "loading", problem });
  try {
    const view = await awaited("view", { answering: state.answering, onward }, own);
    if (own === turn) show(view, own, problem);
  } catch (error) {
    if (own === turn) halt(error);
  }
}

async function send(route, body) {
  const own = (turn += 1);
  update({ phase: "saving", doing: route, problem: "" });
  undoWanted = false;
  try {
    update({ status: await awaited(route, body, own), places: [] });
  } catch (error) {
    if (error.status === 0) unconfirmed = true;
    if ([0, 401, 403].includes(error.status)) return halt(error);
    update({ doing: null });
    return load(error.status === 409 ? error.message : `That changed nothing. ${error.message}`);
  }
  tabs?.postMessage("changed");
  return undoWanted ? send("back", { last: state.status.last?.key ?? null }) : load();
}

// It is dropped unless the page is ready and still shows that question.
export function answer(route, question, body) {
  if (isReady(question)) send(route, { id: question.id, failed: question.failed, ...body });
}

export const isReady = (question) => state.phase === "ready" && state.view.question?.id === question.id;

export function steer(how, body) {
  if (state.phase === "ready") send("steer", { how, last: state.status.last?.key ?? null, ...body });
}

export function undo() {
  if (!canUndo()) return;
  if (state.phase === "saving") undoWanted = true;
  else if (state.places.length) update({ places: state.places.slice(0, -1) });
  else send("back", { last: state.status.last.key });
}

export function goOnward() {
  if (state.phase === "ready") load("", true);
}

export function setAnswering(answering) {
  if (state.phase !== "ready") return;
  prefer("answering", answering);
  load();
}

export function showMoreRows() {
  update({ rows: 4 * state.rows });
  catchUpResults();
}

async function catchUpResults() {
  const { status, results, rows } = state;
  const short = results?.ranking && results.ranking.rows.length < Math.min(rows, results.ranking.total);
  if (fetchingResults || !status?.version || status.version === failedVersion) return;
  if (status.version === results?.version && !short) return;
  fetchingResults = true;
  try {
    const found = await post("results", { rows });
    if (found.version) update({ results: found, resultsProblem: "" });
  } catch (error) {
    if ([400, 500].includes(error.status)) {
      failedVersion = status.version;
      update({ resultsProblem: error.message });
    }
  }
  fetchingResults = false;
  if (state.status.version !== status.version || state.rows !== rows) catchUpResults();
}

// Another tab, another person or a command may have changed the study.
async function poll() {
  if (polling || !["ready", "offline"].includes(state.phase) || (document.hidden && state.view)) return;
  const own = turn;
  polling = true;
  try {
    const status = await post("status");
    if (own !== turn) return;
    if (state.phase === "offline") {
      update({ status, doing: null });
      return void load();
    }
    if (status.mark === state.status.mark) {
      update({ status });
      return void catchUpResults();
    }
    const before = state.view.question;
    const view = await post("view", { answering: state.answering });
    const withdrawn = before && view.question && view.question.id !== before.id && view.actions === state.status.actions;
    if (own === turn) show(view, (turn += 1), withdrawn ? "The study has changed, so this is another question." : "");
  } catch (error) {
    if (own === turn && error.status !== 429) halt(error);
  } finally {
    polling = false;
  }
}

// A server that is slow to reply is asked less often.
async function keepUp() {
  const began = performance.now();
  await poll();
  setTimeout(keepUp, Math.min(POLL + 5 * (performance.now() - began), SLOWEST_POLL));
}

export async function start() {
  setTimeout(keepUp, POLL);
  document.addEventListener("visibilitychange", poll);
  window.addEventListener("focus", poll);
  tabs?.addEventListener("message", poll);
  try {
    update({ status: await post("status") }); // so that the first wait has its prompt
    await load();
  } catch (error) {
    halt(error);
  }
}
