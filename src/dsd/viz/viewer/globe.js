// A sphere of cells on a canvas. Drag turns it, the wheel zooms, and a click picks a point.

const SIZE = 400; // pixels across
const MOST_ZOOM = 12;
const SLIP = 4; // pixels that a click may move

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const norm = (x, y, z = 0) => Math.sqrt(x * x + y * y + z * z); // Math.hypot is slow
const depth = (distance) => Math.sqrt(Math.max(0, 1 - distance * distance));
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

export class Globe {
  planes = [];
  lit = null;
  here = null;
  yaw = 0;
  pitch = 0;
  zoom = 1;

  constructor(canvas, { click, hover }) {
    this.canvas = Object.assign(canvas, { width: SIZE, height: SIZE });
    let last = null, moved = 0;
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      [last, moved] = [event, 0];
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!last) return hover(this.cellAt(this.pointAt(event)));
      const [x, y] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if ((moved = Math.max(moved, norm(x, y))) <= SLIP) return;
      const rate = 2 / (canvas.clientWidth * this.zoom);
      this.yaw -= x * rate;
      this.pitch = clamp(this.pitch + y * rate, -Math.PI / 2, Math.PI / 2);
      last = event;
      this.redraw();
    };
    canvas.onpointerup = (event) => {
      const point = last && moved <= SLIP && this.pointAt(event);
      if (point) click(point);
      last = null;
    };
    canvas.onpointercancel = () => (last = null);
    canvas.onpointerleave = () => hover(-1);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom = clamp(this.zoom * Math.exp(-clamp(event.deltaY, -100, 100) / 400), 1, MOST_ZOOM);
      this.redraw();
    };
  }

  /** A point is in the cell whose plane gives (x, y, z, 1) the most. With no planes, the sphere is plain. */
  load(planes, colours) {
    Object.assign(this, { planes, colours, here: null });
    this.redraw();
  }

  /** Fade all but a set of cells, or none for null. */
  light(cells) {
    this.lit = cells;
    this.redraw();
  }

  /** Mark a point, and turn to it if it is out of sight. */
  mark(point) {
    const [x, y, z] = this.axes.map((axis) => dot(axis, point));
    if (!this.here || z < 0 || norm(x, y) * this.zoom > 0.97) {
      [this.yaw, this.pitch] = [Math.atan2(point[1], point[0]), Math.asin(clamp(point[2], -1, 1))];
    }
    this.here = point;
    this.redraw();
  }

  /** Right, up, and towards the eye. */
  get axes() {
    const [c, s, C, S] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.cos(this.pitch), Math.sin(this.pitch)];
    return [[-s, c, 0], [-S * c, -S * s, C], [C * c, C * s, S]];
  }

  pointAt({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    const x = ((2 * (clientX - box.left)) / box.width - 1) / this.zoom;
    const y = (1 - (2 * (clientY - box.top)) / box.height) / this.zoom;
    const [right, up, out] = this.axes, z = depth(norm(x, y));
    return z ? right.map((_, axis) => x * right[axis] + y * up[axis] + z * out[axis]) : null;
  }

  cellAt(point) {
    const scores = point ? this.planes.map((plane) => dot(plane, point) + plane[3]) : [];
    return scores.indexOf(scores.reduce((a, b) => Math.max(a, b), -Infinity));
  }

  /** Return each pixel's cell. A square is quartered until only one cell can lead anywhere in it. */
  cells() {
    const axes = this.axes, step = 2 / (SIZE * this.zoom), cells = new Int32Array(SIZE * SIZE);
    const fill = (left, top, side, rivals) => {
      const x = (left + side / 2 - SIZE / 2) * step, y = (SIZE / 2 - top - side / 2) * step;
      const distance = norm(x, y), across = (side - 1) * step * Math.SQRT1_2, z = depth(distance);
      if (left >= SIZE || top >= SIZE || distance - across > 1) return;
      const score = (plane) => plane[0] * x + plane[1] * y + plane[2] * z + plane[3];
      const best = rivals.reduce((a, b) => (score(b) > score(a) ? b : a));
      const reach = norm(across, depth(Math.max(0, distance - across)) - depth(distance + across));
      const gain = (plane) => reach * norm(plane[0] - best[0], plane[1] - best[1], plane[2] - best[2]);
      const near = side > 1 ? rivals.filter((plane) => plane === best || score(best) - score(plane) < gain(plane)) : [];
      if (near.length > 1) {
        const half = side / 2;
        for (const down of [0, half]) for (const over of [0, half]) fill(left + over, top + down, half, near);
        return;
      }
      for (let row = top; row < Math.min(SIZE, top + side); row++) {
        cells.fill(best[4], row * SIZE + left, row * SIZE + Math.min(SIZE, left + side));
      }
    };
    const seen = this.planes.map((plane, cell) => [...axes.map((axis) => dot(axis, plane)), plane[3], cell]);
    if (seen.length) fill(0, 0, 2 ** Math.ceil(Math.log2(SIZE)), seen);
    return cells;
  }

  redraw() {
    this.due ??= requestAnimationFrame(() => {
      this.due = undefined;
      this.draw();
    });
  }

  draw() {
    const view = [this.yaw, this.pitch, this.zoom, this.planes];
    if (view.some((part, index) => part !== this.view?.[index])) [this.view, this.seen] = [view, this.cells()];
    const pen = this.canvas.getContext("2d"), picture = pen.createImageData(SIZE, SIZE), cells = this.seen;
    const radius = (SIZE / 2) * this.zoom, own = this.cellAt(this.here), [right, up, out] = this.axes;
    for (let pixel = 0; pixel < cells.length; pixel++) {
      const x = ((pixel % SIZE) + 0.5 - SIZE / 2) / radius, y = (SIZE / 2 - Math.floor(pixel / SIZE) - 0.5) / radius;
      const distance = norm(x, y), z = depth(distance), cell = cells[pixel];
      const edge = cell !== (cells[pixel + 1] ?? cell) || cell !== (cells[pixel + SIZE] ?? cell);
      const colour = !this.planes.length ? right.map((_, k) => 185 + 60 * (x * right[k] + y * up[k] + z * out[k]))
        : cell === own ? [34, 139, 230]
        : !this.lit ? this.colours[cell]
        : this.lit.has(cell) ? [245, 140, 30] : [232, 232, 232];
      for (let k = 0; k < 3; k++) picture.data[4 * pixel + k] = colour[k] * (edge ? 0.8 : 1) * (0.85 + 0.15 * z);
      picture.data[4 * pixel + 3] = 255 * (1 - distance) * radius;
    }
    pen.putImageData(picture, 0, 0);
    if (!this.here || dot(out, this.here) < 0) return;
    pen.beginPath();
    pen.arc(SIZE / 2 + radius * dot(right, this.here), SIZE / 2 - radius * dot(up, this.here), 7, 0, 2 * Math.PI);
    for (const [strokeStyle, lineWidth] of [["white", 6], ["black", 3]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }
}
