// A listening test: one sound plays at a time, and a switch keeps the position.

import { byId, element, setText } from "./dom.js";

const clock = (seconds) => `${Math.floor(seconds / 60)}:${`${Math.floor(seconds % 60)}`.padStart(2, "0")}`;
const sounds = () => [...byId("stage").querySelectorAll("audio")];

let current = null; // the sound that the bar shows

function show() {
  for (const sound of document.querySelectorAll("audio")) {
    const button = sound.parentElement.querySelector("button");
    setText(button, sound.error ? "This sound could not be played" : sound.paused ? "Play" : "Pause");
    button.setAttribute("aria-label", `${button.textContent}: ${button.dataset.label}`);
    button.classList.toggle("playing", !sound.paused);
  }
  const [now, length] = [current?.currentTime ?? 0, current?.duration || 0];
  Object.assign(byId("seek"), { max: length, value: now });
  byId("seek").setAttribute("aria-valuetext", `${clock(now)} of ${clock(length)}`);
  setText(byId("time"), `${clock(now)} / ${clock(length)}`);
}

function takeOver(sound) {
  if (current && current !== sound && current.isConnected) {
    const beyond = current.ended || current.currentTime >= sound.duration;
    sound.currentTime = beyond ? 0 : current.currentTime;
  }
  for (const other of document.querySelectorAll("audio")) if (other !== sound) other.pause();
  current = sound;
}

function play(sound) {
  takeOver(sound);
  sound.play().catch(show); // a later switch interrupts it
}

export function player(src, label) {
  const sound = element("audio", { src, preload: "auto", loop: true });
  const button = element("button", { "data-label": label, "aria-label": `Play: ${label}` }, "Play");
  button.onclick = () => (sound.paused ? play(sound) : sound.pause());
  sound.onplay = () => sound.paused || takeOver(sound); // also when the system starts it
  for (const event of ["play", "pause", "timeupdate", "loadedmetadata", "error"]) sound.addEventListener(event, show);
  return element("div", { class: "player" }, sound, button);
}

// For a new question, whose cards are already on the page.
export function reset() {
  current?.pause();
  current = sounds()[0] ?? null;
  byId("transport").hidden = !current;
  show();
}

export function playNext() {
  const all = sounds();
  if (all.length) play(all[(all.indexOf(current) + !current.paused + all.length) % all.length]);
}

byId("seek").oninput = (event) => current && (current.currentTime = event.target.valueAsNumber);
byId("switch").onclick = playNext;
