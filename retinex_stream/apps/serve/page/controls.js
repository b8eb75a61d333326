// One camera's preset and sliders, which change it through the API.

import { now, route } from "./link.js";

const HANDS_OFF = 1; // seconds for which a control that was touched ignores the server's value
const TROUBLE_SHOWN = 8; // seconds
const PATIENCE = 10000; // milliseconds for an answer
const LABELS = {
  strength: (share) => `${Math.round(100 * share)}%`,
  brightness: (stops) => `${stops > 0 ? "+" : ""}${stops.toFixed(1)}`,
};

export class Controls {
  #url;
  #card;
  #touched = -Infinity;
  #waiting = null; // the change to send once the one under way is answered
  #isSending = false;
  #failure = { cause: "", at: 0 };

  constructor(name, card) {
    this.#url = route(`api/cameras/${encodeURIComponent(name)}`);
    this.#card = card;
    card.querySelector(".preset").onchange = ({ target }) => this.#send({ preset: target.value });
    for (const key of Object.keys(LABELS)) {
      card.querySelector(`.${key} input`).oninput = ({ target }) => {
        const options = { ...this.#waiting?.options, [key]: target.valueAsNumber };
        this.#slide(key, target.valueAsNumber);
        this.#send({ ...this.#waiting, options });
      };
    }
  }

  /** Why the latest change failed, for a while. */
  get trouble() {
    return now() - this.#failure.at < TROUBLE_SHOWN ? this.#failure.cause : "";
  }

  show(status) {
    const select = this.#card.querySelector(".preset");
    if ([...select.options].map((option) => option.value).join() !== status.presets.join()) {
      select.replaceChildren(...status.presets.map((name) => new Option(name, name)));
    }
    if (this.#isSending || now() - this.#touched < HANDS_OFF) return;
    if (select.value !== status.preset) select.value = status.preset;
    this.#slide("strength", status.strength);
    this.#slide("brightness", status.options.brightness);
  }

  /** A method that lacks the option has no slider for it. */
  #slide(key, value) {
    const label = this.#card.querySelector(`.${key}`);
    label.hidden = value === undefined;
    if (label.hidden) return;
    label.querySelector("input").value = value;
    const [output, text] = [label.querySelector("output"), LABELS[key](value)];
    if (output.textContent !== text) output.textContent = text;
  }

  // One request at a time, so that a drag ends on its last value.
  async #send(change) {
    this.#waiting = change;
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#waiting) {
      const body = JSON.stringify(this.#waiting);
      this.#waiting = null;
      this.#failure = { cause: await this.#patch(body), at: now() };
    }
    [this.#isSending, this.#touched] = [false, now()];
  }

  async #patch(body) {
    const headers = { "Content-Type": "application/json" };
    try {
      const signal = AbortSignal.timeout(PATIENCE);
      const answer = await fetch(this.#url, { method: "PATCH", headers, body, signal });
      return (await answer.json()).error ?? "";
    } catch {
      return "the server did not answer";
    }
  }
}
