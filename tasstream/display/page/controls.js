// Starting and stopping a recording, notes and acknowledgements; display/controls.py is the other end.

import { byId, setText } from "./dom.js";
import { count } from "./numbers.js";

export class Controls {
  #recording = false;
  #waiting = false;

  constructor() {
    byId("record").onclick = async () => {
      byId("record").disabled = this.#waiting = true;
      await this.#post("recording", { on: !this.#recording });
      this.#waiting = false;
    };
    byId("note-form").onsubmit = async (event) => {
      event.preventDefault();
      const text = byId("note").value;
      if (text.trim() && (await this.#post("notes", { text })) && byId("note").value === text) byId("note").value = "";
    };
    byId("alerts").onclick = ({ target }) => "alarm" in target.dataset && this.#post("acknowledgements", { alarm: target.dataset.alarm });
    byId("refusal").onclick = () => (byId("refusal").hidden = true);
  }

  /** True if the server did it; else its reason is shown. */
  async #post(path, body) {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
    const answer = await fetch(`api/${path}`, request).catch(() => null);
    if (!answer?.ok) setText(byId("refusal"), `Not done: ${answer ? await answer.text() : "the server does not answer"}`);
    byId("refusal").hidden = Boolean(answer?.ok);
    return answer?.ok;
  }

  show({ controls, recording }, connected) {
    const button = byId("record");
    this.#recording = Boolean(controls?.recording);
    button.hidden = !controls?.can_record;
    button.disabled = this.#waiting || !connected;
    button.ariaPressed = this.#recording;
    setText(button, this.#recording ? "■ Stop" : "● Record");
    const failed = Boolean(recording?.error);
    byId("recording").hidden = !recording || !connected;
    setText(byId("recording"), failed ? "✕ Not recording" : `● Rec ${count(recording?.frames ?? 0)}`, failed && "bad");
    byId("note-form").hidden = !controls;
    byId("note").placeholder = this.#recording ? "Note for the recording" : "Note (not recording)";
  }
}
