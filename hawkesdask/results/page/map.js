// A small map of the tissue, with the chosen edges on it.

const MAP_HEIGHT = 260;
const MAP_PADDING = 14;
const MOST_MAP_DOTS = 20000;

class TissueMap {
  constructor({ axes, names, downwards }) {
    this.names = names;
    this.downwards = downwards;
    this.ys = curve(axes, names.length - 1);
    this.xs = names.length > 1 ? curve(axes, 0) : this.ys.map(() => 0);
    this.extents = [extent(this.xs), extent(this.ys)];
  }

  // Both axes have one scale, so that the tissue keeps its shape.
  fit(width) {
    const [[left, right], [low, high]] = this.extents;
    const room = [width, MAP_HEIGHT].map((side) => side - 2 * MAP_PADDING);
    const zoom = Math.min(room[0] / (right - left), room[1] / (high - low));
    const upwards = this.downwards ? -zoom : zoom;
    this.width = width;
    this.at = (node) => [
      width / 2 + zoom * (this.xs[node] - (left + right) / 2),
      MAP_HEIGHT / 2 - upwards * (this.ys[node] - (low + high) / 2),
    ];
    const pen = this.newPen();
    const size = this.ys.length > 2000 ? 1 : 2.5;
    pen.fillStyle = "#b9bfc9";
    for (let node = 0; node < this.ys.length; node += Math.ceil(this.ys.length / MOST_MAP_DOTS)) {
      const [x, y] = this.at(node);
      pen.fillRect(x - size / 2, y - size / 2, size, size);
    }
    this.backdrop = pen.canvas;
  }

  newPen() {
    const canvas = element("canvas", {
      width: this.width * devicePixelRatio,
      height: MAP_HEIGHT * devicePixelRatio,
      style: `width: ${this.width}px; height: ${MAP_HEIGHT}px`,
    });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    return pen;
  }

  // `links` are {source, target, effect}. They are bowed, so that those along a probe stand clear.
  draw(holder, links) {
    const width = Math.max(holder.clientWidth, 80);
    if (width !== this.width) this.fit(width);
    const pen = this.newPen();
    const theme = getComputedStyle(document.documentElement);
    pen.drawImage(this.backdrop, 0, 0, width, MAP_HEIGHT);
    pen.lineWidth = links.length > 1 ? 1 : 2;
    for (const { source, target, effect } of links) {
      const [x0, y0] = this.at(source);
      const [x1, y1] = this.at(target);
      pen.strokeStyle = theme.getPropertyValue(`--${signClass(effect)}`);
      pen.beginPath();
      pen.moveTo(x0, y0);
      pen.quadraticCurveTo((x0 + x1 + y1 - y0) / 2, (y0 + y1 + x0 - x1) / 2, x1, y1);
      pen.stroke();
    }
    for (const [end, radius] of [
      ["source", 4.5],
      ["target", 3],
    ]) {
      pen.fillStyle = theme.getPropertyValue(`--${end}`);
      for (const link of links) {
        pen.beginPath();
        pen.arc(...this.at(link[end]), radius, 0, 2 * Math.PI);
        pen.fill();
      }
    }
    holder.replaceChildren(pen.canvas);
  }
}
