// The page's one state. Only `update` changes it, and the page is drawn from it alone.
//
//   phase      means                                   takes
//   loading    the next view is on its way             Undo, unless an undo led here
//   settling   a new view has only just appeared       the same
//   ready                                              everything
//   saving     an action is on its way                 Undo, which waits for the action
//   offline    the server does not answer              nothing, until it does
//   closed     this link or address is no longer valid nothing

function remembered(name, otherwise) {
  try {
    return JSON.parse(sessionStorage.getItem(name)) ?? otherwise;
  } catch {
    return otherwise; // a browser may forbid storage
  }
}

export const state = {
  phase: "loading",
  status: null, // the person's progress, and their last action
  view: null, // the question, or the stage in its place
  doing: null, // the action that led to this phase
  waiting: "", // what for, once it has taken a moment
  problem: "",
  places: [], // of a ranking under way: the options so far, best first
  results: null,
  resultsProblem: "",
  rows: 100, // of the ranking
  ranking: remembered("ranking", false),
  answering: remembered("answering", false), // a panel's owner has asked for questions
  shortcuts: remembered("shortcuts", true),
};

const listeners = [];

export const onUpdate = (listener) => listeners.push(listener);

export function update(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
}

// A choice that outlasts a reload.
export function prefer(name, value) {
  try {
    sessionStorage.setItem(name, JSON.stringify(value));
  } catch {
    // then it lasts as long as the page
  }
  update({ [name]: value });
}

// Among a panel's results, Undo does not reach back to an answer from another day.
export const lastAction = ({ status, view } = state) => (view?.stage === "panel" && !status.said ? null : status?.last);

export function canUndo({ phase, doing, places } = state) {
  if (phase === "ready") return Boolean(places.length || lastAction());
  if (phase === "saving") return doing !== "back";
  return ["loading", "settling"].includes(phase) && doing !== "back" && doing !== null && Boolean(lastAction());
}
