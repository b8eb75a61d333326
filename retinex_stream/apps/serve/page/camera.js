// One camera's card: its picture, its notice and its controls. Names only ever go in as text.

import { Controls } from "./controls.js";
import { Film } from "./film.js";
import { now, route } from "./link.js";

const IN_FLIGHT = 2; // pictures asked for ahead, which hides the round trip
const SHARP_ENOUGH = 0.75; // picture pixels for each pixel of the screen
const JPEG_ONLY = new URLSearchParams(location.search).has("jpeg");
const STOPPED = { record: "Not recording", publish: "Not publishing" };

function describeAge(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${Math.floor(seconds / 3600)} h`;
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export class Camera {
  #status = null; // null while the server is out of reach
  #staleAfter = 1;
  #bitmaps = [];
  #film;
  #layers = []; // after, and then before while comparing: [image, left, width, height]
  #received = null;
  #watchedSince = 0;
  #room = IN_FLIGHT; // pictures that the server has yet to hear there is room for
  #lastWish = "";
  #decoding = Promise.resolve();
  #onScreen = false;
  #controls;
  #wipe = 0.5;
  ratio = 16 / 9;

  constructor(name, link) {
    this.name = name;
    this.link = link;
    this.hash = `#${encodeURIComponent(name)}`;
    this.element = document.getElementById("camera").content.firstElementChild.cloneNode(true);
    this.part(".name").textContent = name;
    this.part(".name").href = this.hash;
    this.part("canvas").setAttribute("aria-label", name);
    this.element.setAttribute("aria-label", name);
    this.part(".snapshot").href = route(`snapshot/${encodeURIComponent(name)}.jpg`);
    this.#controls = new Controls(name, this.element);
    this.#film = new Film(this.part("video"), (before, received) => this.#showFrame(before, received));
    this.#listen();
    this.#moveWipe(0.5);
    new IntersectionObserver((entries) => {
      this.#onScreen = entries.at(-1).isIntersecting;
      this.refresh();
    }).observe(this.element);
  }

  part(selector) {
    return this.element.querySelector(selector);
  }

  get #comparing() {
    return !this.part(".wipe").hidden;
  }

  get #watched() {
    const covered = document.fullscreenElement && document.fullscreenElement !== this.element;
    return this.#onScreen && !document.hidden && !covered;
  }

  setStatus(status) {
    this.#status = status;
    if (!status) {
      [this.#room, this.#lastWish] = [IN_FLIGHT, ""];
      return;
    }
    this.#staleAfter = status.stale_after;
    this.#controls.show(status);
    const figures = [`${Math.round(status.fps)} fps`, `${Math.round(status.latency * 1000)} ms`];
    if (status.dropped) figures.push(`${status.dropped} dropped`);
    setText(this.part(".figures"), figures.join(" · "));
    const stopped = Object.entries(status.outputs).filter(([, trouble]) => trouble);
    const troubles = stopped.map(([output, trouble]) => `${STOPPED[output]}: ${trouble}`);
    if (status.state === "live" && status.message) troubles.push(status.message);
    if (status.unsaved) troubles.push(`Not saved: ${status.unsaved}`);
    if (this.#controls.trouble) troubles.push(`Not changed: ${this.#controls.trouble}`);
    setText(this.part(".troubles"), troubles.join("\n"));
    this.part(".troubles").hidden = !troubles.length;
    this.part(".recording").hidden = status.outputs.record !== "" || status.state !== "live";
  }

  addPicture(header, bytes) {
    if ("time" in header) {
      if (this.#watched) this.#film.add(header, bytes);
      this.#room++;
      this.refresh();
      return;
    }
    this.#film.stop();
    const parts = [bytes.subarray(0, header.length), bytes.subarray(header.length)];
    const jpegs = parts.filter((part) => part.length).map((part) => new Blob([part]));
    this.#decoding = this.#decoding.then(async () => {
      try {
        const bitmaps = await Promise.all(jpegs.map((jpeg) => createImageBitmap(jpeg)));
        this.#bitmaps.forEach((bitmap) => bitmap.close());
        this.#bitmaps = bitmaps;
        this.#layers = bitmaps.map((bitmap) => [bitmap, 0, bitmap.width, bitmap.height]);
        this.#received = header.received;
        this.#draw();
      } catch (error) {
        console.warn(`A picture of ${this.name} could not be decoded`, error);
      }
      this.#room++;
      this.refresh();
    });
  }

  /** Ask for pictures while they can be seen, and say how old the one on show is. */
  refresh() {
    if (!this.#watched) this.#watchedSince = now();
    if (this.#status) this.#watched ? this.#ask() : this.#rest();

    const age = now() - this.#received;
    let [state, headline] = ["live", ""];
    if (this.#received === null) [state, headline] = ["waiting", "No picture yet"];
    else if (age > this.#staleAfter) {
      [state, headline] = ["stale", `Not live · picture is ${describeAge(age)} old`];
    } else if (this.#status?.state === "preparing") state = "preparing";
    let detail = this.#status ? this.#status.message : "The server is out of reach.";
    if (this.#status?.state === "live" && state === "stale") {
      detail = now() - this.#watchedSince > this.#staleAfter ? "The connection is slow." : "";
    }
    if (this.element.dataset.state !== state) this.element.dataset.state = state;
    setText(this.part(".notice strong"), headline);
    setText(this.part(".notice span"), state === "live" ? "" : detail);
  }

  #ask() {
    const pixels = this.part(".picture").clientWidth * Math.min(devicePixelRatio, 2);
    const wish = {
      camera: this.name,
      width: Math.ceil(pixels * SHARP_ENOUGH),
      before: this.#comparing,
      video: this.#film.works && !JPEG_ONLY,
    };
    const changed = JSON.stringify(wish) !== this.#lastWish;
    this.#lastWish = JSON.stringify(wish);
    if (this.#room || changed) this.link.send({ type: "watch", ...wish, more: this.#room });
    this.#room = 0;
  }

  #rest() {
    if (this.#lastWish) this.link.send({ type: "rest", camera: this.name });
    this.#lastWish = "";
    this.#film.stop();
  }

  #showFrame(before, received) {
    const video = this.part("video");
    const width = video.videoWidth / (before ? 2 : 1);
    const lefts = before ? [width, 0] : [0];
    this.#layers = lefts.map((left) => [video, left, width, video.videoHeight]);
    this.#received = received;
    this.#draw();
  }

  #draw() {
    const [after, before] = this.#layers;
    if (!after?.[2]) return;
    const canvas = this.part("canvas");
    const [image, left, width, height] = after;
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      this.ratio = width / height;
      this.element.style.setProperty("--ratio", this.ratio);
      this.element.dispatchEvent(new Event("reshape", { bubbles: true }));
    }
    const context = canvas.getContext("2d", { alpha: false });
    context.drawImage(image, left, 0, width, height, 0, 0, width, height);
    const edge = Math.round(this.#wipe * width);
    if (before && edge && this.#comparing) {
      context.drawImage(before[0], 0, 0, edge, height, 0, 0, edge, height);
    }
  }

  #moveWipe(position) {
    this.#wipe = Math.min(1, Math.max(0, position));
    this.element.style.setProperty("--wipe", `${this.#wipe * 100}%`);
    this.part(".handle").setAttribute("aria-valuenow", Math.round(this.#wipe * 100));
    this.part(".before").hidden = this.#wipe < 0.1;
    this.part(".after").hidden = this.#wipe > 0.9;
    this.#draw();
  }

  #listen() {
    this.part(".compare").onclick = ({ currentTarget }) => {
      this.part(".wipe").hidden = this.#comparing;
      currentTarget.setAttribute("aria-pressed", this.#comparing);
      this.#draw();
      this.refresh();
    };
    this.part(".snapshot").onclick = ({ currentTarget }) => {
      const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60000);
      const stamp = local.toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "-");
      currentTarget.download = `${this.name}-${stamp}.jpg`;
    };
    this.part(".fullscreen").onclick = () => {
      if (document.fullscreenElement) document.exitFullscreen();
      else if (document.fullscreenEnabled) this.element.requestFullscreen();
      else location.hash = this.hash; // an iPhone allows full screen only to videos
    };
    this.part(".stage").onclick = () => {
      if (!this.#comparing && this.element.closest(".many")) location.hash = this.hash;
    };

    const wipe = this.part(".wipe");
    const follow = (event) => {
      const box = wipe.getBoundingClientRect();
      this.#moveWipe((event.clientX - box.left) / box.width);
    };
    wipe.onpointerdown = (event) => {
      wipe.setPointerCapture(event.pointerId);
      follow(event);
    };
    wipe.onpointermove = (event) => wipe.hasPointerCapture(event.pointerId) && follow(event);
    wipe.onkeydown = (event) => {
      const step = { ArrowLeft: -0.05, ArrowRight: 0.05, Home: -1, End: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.#moveWipe(this.#wipe + step);
    };
  }
}
