// Plays one camera's H.264 at the live edge. WebCodecs would need HTTPS, so it uses a MediaSource.

import { now } from "./link.js";

const Source = window.ManagedMediaSource ?? window.MediaSource; // an iPhone has only the first
// Safari, which is every browser on an iPhone, buffers again whenever the speed changes. Others
// hurry well, and that halves their delay, since after a seek they want several frames in hand.
const MAY_HURRY = !(window.ManagedMediaSource || /Apple/.test(navigator.vendor));
const SLACK = 0.03; // seconds in hand beyond one frame while hurrying, against jitter
const CATCH_UP = 4; // playback speed added for each second behind
const LAG = 0.3; // seconds behind the newest frame that are borne before a seek
const LONGEST_LAG = 0.7; // the same, for a player that hurries or proves to need more in hand
const LAG_SPAN = 0.5; // seconds for which it must stay behind, since a burst mends itself
const SETTLING = 3; // seconds after a seek, within which a new lag is the player's own doing
const KEPT = 10; // seconds of played video, well over the distance between keyframes
const TRIAL = 2; // seconds of video over which the pictures shown are counted
const FEWEST_SHOWN = 1 / 3; // of those that came
const SMOOTH = 10; // pictures a second that are enough, however many came

/** Whether copying the video gives nothing, as in older Safari. */
function isBlank(video) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 32, height: 18 });
  const context = canvas.getContext("2d");
  context.drawImage(video, 0, 0, 32, 18);
  const { data } = context.getImageData(0, 0, 32, 18);
  return data.every((value, index) => index % 4 === 3 || value === 0);
}

export class Film {
  works =
    Boolean(Source?.isTypeSupported('video/mp4; codecs="avc1.640028"')) &&
    "requestVideoFrameCallback" in HTMLVideoElement.prototype;
  #video;
  #onFrame;
  #lag = MAY_HURRY ? LONGEST_LAG : LAG;
  #failedTrials = 0; // in a row
  #run = null; // from one header to the next

  /** `onFrame` gets whether the original is on the left, and when the frame left the camera. */
  constructor(video, onFrame) {
    this.#video = video;
    this.#onFrame = onFrame;
    video.muted = video.disableRemotePlayback = true;
    video.onerror = () => this.#run && this.#giveUp(video.error?.message);
  }

  add(header, bytes) {
    if (header.type && this.works) this.#start(header);
    const run = this.#run;
    if (!run) return;
    run.waiting.push(bytes);
    run.frames.push(header);
    this.#judge(run, header.time);
    this.#feed(run);
  }

  stop() {
    if (!this.#run) return;
    this.#video.cancelVideoFrameCallback(this.#run.callback);
    this.#run = null;
    URL.revokeObjectURL(this.#video.src);
    this.#video.removeAttribute("src");
    this.#video.load();
  }

  #start({ type, before }) {
    this.stop();
    const source = new Source();
    const run = (this.#run = { before, waiting: [], frames: [], buffer: null });
    Object.assign(run, { trial: null, isBlank: true, sought: -Infinity, wasLive: now() });
    source.addEventListener("sourceopen", () => this.#open(run, source, type), { once: true });
    this.#video.src = URL.createObjectURL(source);
    this.#video.play().catch((error) => error.name === "NotAllowedError" && this.#giveUp(error));
    this.#awaitFrame(run);
  }

  #open(run, source, type) {
    if (run !== this.#run) return;
    try {
      run.buffer = source.addSourceBuffer(type);
    } catch (error) {
      return this.#giveUp(error);
    }
    run.buffer.onupdateend = () => this.#feed(run);
    this.#feed(run);
  }

  #feed(run) {
    const { buffer } = run;
    if (run !== this.#run || !buffer || buffer.updating) return;
    try {
      const old = this.#video.currentTime - KEPT;
      if (run.waiting.length) buffer.appendBuffer(run.waiting.shift());
      else if (!buffer.buffered.length) return;
      else if (buffer.buffered.start(0) < old - KEPT) buffer.remove(0, old);
      else this.#keepUp(run);
    } catch (error) {
      this.#giveUp(error);
    }
  }

  #keepUp(run) {
    const video = this.#video;
    const { buffered } = run.buffer;
    const [start, end] = [buffered.start(buffered.length - 1), buffered.end(buffered.length - 1)];
    if (video.seeking) return;
    const newest = Math.max(start, Math.min(run.frames.at(-1).time, end - 0.001));
    const behind = newest - video.currentTime;
    if (behind <= this.#lag) run.wasLive = now();
    if (video.currentTime < start) video.currentTime = newest;
    else if (now() - run.wasLive > LAG_SPAN) {
      if (now() - run.sought < SETTLING) this.#lag = Math.min(1.5 * this.#lag, LONGEST_LAG);
      video.currentTime = Math.max(start, newest - this.#lag / 3);
      run.wasLive = run.sought = now();
    } else if (MAY_HURRY) {
      // In steps, since each change of speed costs the player a little.
      const excess = Math.min(Math.max(0, behind - SLACK), LONGEST_LAG);
      video.playbackRate = 1 + Math.ceil(excess * CATCH_UP * 4) / 4;
    }
  }

  /** A player may play without an error and still show next to nothing, as WebKitGTK's does. */
  #judge(run, time) {
    const trial = (run.trial ??= { time, began: now(), came: 0, shown: 0 });
    trial.came++;
    const seconds = Math.min(time - trial.time, now() - trial.began);
    if (seconds < TRIAL) return;
    run.trial = null;
    const isPoor = trial.shown < Math.min(FEWEST_SHOWN * trial.came, SMOOTH * seconds);
    this.#failedTrials = isPoor ? this.#failedTrials + 1 : 0;
    if (this.#failedTrials > 1) this.#giveUp(`it shows ${trial.shown} of ${trial.came} pictures`);
  }

  #awaitFrame(run) {
    run.callback = this.#video.requestVideoFrameCallback((_, { mediaTime }) => {
      while (run.frames[1]?.time < mediaTime + 0.001) run.frames.shift();
      this.#awaitFrame(run);
      run.isBlank &&= isBlank(this.#video);
      if (run.isBlank) return;
      if (run.trial) run.trial.shown++;
      this.#onFrame(run.before, run.frames[0].received);
    });
  }

  #giveUp(reason) {
    console.warn("H.264 does not play here, so JPEG is used:", reason);
    this.works = false;
    this.stop();
  }
}
