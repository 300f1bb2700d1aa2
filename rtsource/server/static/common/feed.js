// WebSocket feeds that reconnect by themselves.

import { link, parse } from "./api.js";

const RETRY_MS = 1000;
const GIVE_UP_MS = 4000;
const CLOCK_DRIFT = 0.001;

/** Passes each message to `onMessage`, until it is closed. */
export class Feed {
  #url;
  #onMessage;
  #socket = null;
  #retry = 0;

  constructor(path, onMessage) {
    this.#url = link(path).replace(/^http/, "ws");
    this.#onMessage = onMessage;
    this.connect();
  }

  connect() {
    this.close();
    this.#socket = new WebSocket(this.#url);
    this.#socket.onmessage = (event) => this.#onMessage(parse(event.data));
    this.#socket.onclose = () => {
      this.#retry = setTimeout(() => this.connect(), RETRY_MS);
    };
  }

  /** Send a message to the service. While there is no connection, it is dropped. */
  send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  close() {
    clearTimeout(this.#retry);
    if (!this.#socket) return;
    this.#socket.onclose = null;
    this.#socket.onmessage = null;
    this.#socket.close();
  }
}

/**
 * Follow a feed of states. `onLost` is called once none has come for `patienceMs`.
 *
 * A state that was held up on its way counts as none. The two machines' clocks need not agree:
 * its delay is measured against the quickest delivery so far.
 */
export function followStates(path, { onState, onLost, patienceMs }) {
  let quickest = Infinity;
  let heardAt = performance.now();
  let triedAt = heardAt;
  let lost = false;

  const feed = new Feed(path, (state) => {
    const now = performance.now();
    const transit = now - state.sent_s * 1000;
    quickest = Math.min(quickest + (now - heardAt) * CLOCK_DRIFT, transit);
    if (transit - quickest > patienceMs) return;
    heardAt = now;
    triedAt = now;
    lost = false;
    onState(state);
  });

  setInterval(() => {
    const now = performance.now();
    if (now - heardAt > patienceMs && !lost) {
      lost = true;
      onLost();
    }
    // A pulled cable closes no socket, and a clock that was set makes every state look late.
    if (now - triedAt > GIVE_UP_MS) {
      triedAt = now;
      quickest = Infinity;
      feed.connect();
    }
  }, 100);
  return feed;
}
