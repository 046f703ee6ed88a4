// What a pick, a tie, a skip and a failure mean, during a ranking too.

import { answer, isReady } from "./flow.js";
import { prefer, state, update } from "./state.js";

export const working = (question) => [...question.options.keys()].filter((index) => !question.failed.includes(index));
export const isRanking = (question) => state.ranking && working(question).length > 2;

// The options in `places` come first, and the others that worked get the rank `rest`.
function tell(question, places, rest) {
  const rank = (index) => (question.failed.includes(index) ? -1 : places.includes(index) ? places.indexOf(index) : rest);
  answer("answer", question, { ranks: question.options.map((_, index) => rank(index)) });
}

export const placesOf = (question) => (isRanking(question) ? state.places : []);

// A ranking takes a pick for every option, so that no last one is left over for the next question.
export function pick(question, index) {
  if (!isReady(question) || !working(question).includes(index) || placesOf(question).includes(index)) return;
  const places = [...placesOf(question), index];
  if (isRanking(question) && places.length < working(question).length) update({ places });
  else tell(question, places, -1);
}

export function tie(question) {
  if (working(question).length > 1) tell(question, placesOf(question), placesOf(question).length);
}

export function skip(question) {
  if (!placesOf(question).length && working(question).length > 1) tell(question, [], -1);
}

export function fail(question, index) {
  if (!placesOf(question).length && working(question).includes(index)) answer("fail", question, { index });
}

export function toggleRanking(question) {
  if (!isReady(question) || working(question).length < 3) return;
  update({ places: [] });
  prefer("ranking", !state.ranking);
}
