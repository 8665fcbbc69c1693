// Which part of the map is in view, and the gestures and keys that change it.
// While it moves, the old drawing is only stretched; a large network is too slow to draw each frame.

import { byId } from "./dom.js";

const REST_MS = 120;
const DEEPEST = 200;
const STEP = 1.6;
const DRAG = 4; // pixels; a shorter drag is a click

const canvas = byId("map");

export class Viewport {
  zoom = 1; x = 0; y = 0;
  #drawn = { zoom: 1, x: 0, y: 0 };
  #timer; #grip; #redraw;

  constructor({ redraw, onPoint, onClick }) {
    this.#redraw = redraw;
    const spot = ({ clientX, clientY }) => { const { left, top } = canvas.getBoundingClientRect(); return [clientX - left, clientY - top]; };
    const keys = {
      "+": () => this.#zoomBy(STEP), "=": () => this.#zoomBy(STEP), "-": () => this.#zoomBy(1 / STEP), 0: () => this.#zoomBy(0),
      ArrowLeft: () => this.#pan(60, 0), ArrowRight: () => this.#pan(-60, 0), ArrowUp: () => this.#pan(0, 60), ArrowDown: () => this.#pan(0, -60),
    };
    for (const [id, key] of [["zoom-in", "+"], ["zoom-out", "-"], ["zoom-all", 0]]) byId(id).addEventListener("click", keys[key]);
    canvas.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    });
    canvas.addEventListener("wheel", (event) => {
      if (this.zoom === 1 && event.deltaY >= 0) return; // Fully zoomed out, the wheel scrolls the page.
      event.preventDefault();
      this.#zoomBy(STEP ** -Math.max(-1, Math.min(event.deltaY / (event.deltaMode ? 3 : 100), 1)), spot(event));
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      this.#grip = { at: spot(event), isDrag: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      const [x, y] = spot(event), grip = this.#grip;
      if (!grip) return onPoint([x, y]);
      if (!(grip.isDrag ||= Math.hypot(x - grip.at[0], y - grip.at[1]) > DRAG)) return;
      this.#pan(x - grip.at[0], y - grip.at[1]);
      grip.at = [x, y];
    });
    canvas.addEventListener("pointerup", (event) => {
      if (this.#grip && !this.#grip.isDrag) onClick(spot(event));
      this.#grip = null;
    });
    canvas.addEventListener("pointercancel", () => (this.#grip = null));
    canvas.addEventListener("pointerleave", () => onPoint(null));
  }

  place = ([x, y]) => [x * this.zoom + this.x, y * this.zoom + this.y];

  wasDrawn() {
    this.#drawn = { zoom: this.zoom, x: this.x, y: this.y };
    byId("scene").removeAttribute("transform");
    canvas.classList.toggle("zoomed", this.zoom > 1);
  }

  // Brings points of the whole map into view, with room around them.
  frame(points, deepest) {
    const { width, height } = canvas.getBoundingClientRect();
    const [[left, right], [top, bottom]] = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
    this.zoom = Math.max(1, Math.min((0.6 * width) / (right - left), (0.7 * height) / (bottom - top), deepest));
    this.#moveTo((width - (left + right) * this.zoom) / 2, (height - (top + bottom) * this.zoom) / 2);
  }

  #zoomBy(factor, [x, y] = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
    const zoom = Math.max(1, Math.min(this.zoom * factor, DEEPEST)), ratio = zoom / this.zoom;
    this.zoom = zoom;
    this.#moveTo(x - (x - this.x) * ratio, y - (y - this.y) * ratio);
    this.#stretch();
  }

  #pan(dx, dy) {
    this.#moveTo(this.x + dx, this.y + dy);
    this.#stretch();
  }

  #moveTo(x, y) {
    const within = (offset, size) => {
      const beyond = Math.min(this.zoom - 1, 1) * size * 0.4;
      return Math.max(size * (1 - this.zoom) - beyond, Math.min(offset, beyond));
    };
    [this.x, this.y] = [within(x, canvas.clientWidth), within(y, canvas.clientHeight)];
  }

  #stretch() {
    const ratio = this.zoom / this.#drawn.zoom;
    byId("scene").setAttribute("transform", `translate(${this.x - this.#drawn.x * ratio},${this.y - this.#drawn.y * ratio}) scale(${ratio})`);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#redraw, REST_MS);
  }
}
