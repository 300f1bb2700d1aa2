// Draws the cortex without WebGL, which remote desktops and virtual machines often lack.
//
// Turning it finds the point of the mesh behind each pixel. A new map then only colours those.

/** From no power to the most. It gets steadily lighter, so it reads in any colour vision. */
const RAMP = [
  [122, 59, 155],
  [122, 59, 155],
  [221, 75, 92],
  [251, 157, 58],
  [253, 243, 166],
];
const FADE_IN = [0.12, 0.34];
const HIGHLIGHT = [90, 184, 255];
const LIGHT = [-0.3, 0.5, 0.81];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** For each byte of power: red, green, blue, and how much of the tissue that covers. */
const HEAT = Array.from({ length: 256 }, (_, byte) => {
  const place = (byte / 256) * (RAMP.length - 1);
  const [below, above] = RAMP.slice(Math.floor(place));
  const cover = clamp((byte / 255 - FADE_IN[0]) / (FADE_IN[1] - FADE_IN[0]), 0, 1);
  return [...below.map((part, i) => part + (above[i] - part) * (place % 1)), cover];
});

export class Mesh {
  #geometry;
  #image = null;
  #light;
  /** For each pixel: the triangle in front (or -1), its nearness, and two corners' weights. */
  #front;
  #nearness;
  #weights;

  constructor(geometry) {
    this.#geometry = { ...geometry, sulcal_depth: Float32Array.from(geometry.sulcal_depth) };
  }

  /** `axes` are the screen's right, up and out in MNI space. The view is orthographic. */
  turn({ width, height }, axes, pixelsPerMm, hemispheres) {
    const { positions_mm, normals, triangles, hemisphere } = this.#geometry;
    if (this.#image?.width !== width || this.#image?.height !== height) {
      this.#image = new ImageData(width, height);
      this.#front = new Int16Array(width * height);
      this.#nearness = new Float32Array(width * height);
      this.#weights = new Float32Array(2 * width * height);
    }
    this.#front.fill(-1);
    this.#nearness.fill(-Infinity);
    const [right, up, out] = axes;
    const lamp = [0, 1, 2].map((i) => dot(LIGHT, [right[i], up[i], out[i]]));
    this.#light = Float32Array.from(normals, (n) => 0.42 + 0.66 * Math.max(dot(n, lamp), 0));
    const points = positions_mm.map((position) => [
      width / 2 + pixelsPerMm * dot(position, right),
      height / 2 - pixelsPerMm * dot(position, up),
      dot(position, out),
    ]);
    triangles.forEach(([a, b, c], index) => {
      if (hemispheres.includes(hemisphere[a])) this.#cover(index, points[a], points[b], points[c]);
    });
  }

  /** Return the picture, given a byte of power for each vertex and a region to highlight. */
  paint(power, tissue, chosen) {
    const { triangles, sulcal_depth, region } = this.#geometry;
    const front = this.#front;
    const weights = this.#weights;
    const light = this.#light;
    const pixels = this.#image.data;
    const marked = Uint8Array.from(region, (index) => chosen >= 0 && index === chosen);
    pixels.fill(0);
    for (let pixel = 0; pixel < front.length; pixel++) {
      if (front[pixel] < 0) continue;
      const corners = triangles[front[pixel]];
      const u = weights[2 * pixel];
      const v = weights[2 * pixel + 1];
      const heat = HEAT[Math.round(between(power, corners, u, v))];
      const bare = (1 - heat[3]) * (1 - 0.42 * between(sulcal_depth, corners, u, v));
      const tint = between(marked, corners, u, v) > 0.5 ? 0.6 : 0;
      const brightness = between(light, corners, u, v);
      for (let part = 0; part < 3; part++) {
        const paint = bare * tissue[part] + heat[3] * heat[part];
        pixels[4 * pixel + part] = brightness * (paint + tint * (HIGHLIGHT[part] - paint));
      }
      pixels[4 * pixel + 3] = 255;
    }
    return this.#image;
  }

  /** Return the index of the region that shows at a pixel, or -1. */
  regionAt(x, y) {
    const { triangles, region } = this.#geometry;
    const triangle = triangles[this.#front?.[Math.floor(y) * this.#image.width + Math.floor(x)]];
    return triangle ? region[triangle[0]] : -1;
  }

  /** Claim the pixels at which this triangle is the nearest. `u` and `v` are barycentric weights. */
  #cover(index, [ax, ay, az], [bx, by, bz], [cx, cy, cz]) {
    const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
    if (area >= 0) return; // it faces away
    const { width, height } = this.#image;
    const left = Math.max(Math.ceil(Math.min(ax, bx, cx)), 0);
    const right = Math.min(Math.max(ax, bx, cx), width - 1);
    const bottom = Math.min(Math.max(ay, by, cy), height - 1);
    for (let y = Math.max(Math.ceil(Math.min(ay, by, cy)), 0); y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const u = ((bx - x) * (cy - y) - (cx - x) * (by - y)) / area;
        const v = ((cx - x) * (ay - y) - (ax - x) * (cy - y)) / area;
        const nearness = cz + u * (az - cz) + v * (bz - cz);
        const pixel = y * width + x;
        if (u < 0 || v < 0 || u + v > 1.000001 || nearness < this.#nearness[pixel]) continue;
        this.#front[pixel] = index;
        this.#nearness[pixel] = nearness;
        this.#weights[2 * pixel] = u;
        this.#weights[2 * pixel + 1] = v;
      }
    }
  }
}

/** Interpolate the values at a triangle's corners. */
function between(values, corners, u, v) {
  const last = values[corners[2]];
  return last + u * (values[corners[0]] - last) + v * (values[corners[1]] - last);
}
