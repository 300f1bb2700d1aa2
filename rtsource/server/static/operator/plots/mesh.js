// Draws the cortex with WebGL. The view is orthographic, and the light follows the eye.

const VERTEX_SHADER = `
attribute vec3 position, normal;
attribute float depth, power, chosen;
uniform mat3 turn;
uniform vec2 zoom;
varying vec3 facing;
varying vec3 data;
void main() {
  vec3 seen = turn * position;
  facing = turn * normal;
  data = vec3(depth, power, chosen);
  gl_Position = vec4(seen.xy * zoom, -seen.z / 200.0, 1.0);
}`;

// The ramp gets steadily lighter, so it reads in any colour vision.
const FRAGMENT_SHADER = `
precision mediump float;
uniform vec3 tissue;
varying vec3 facing;
varying vec3 data;
void main() {
  float power = data.y;
  vec3 heat = mix(vec3(0.48, 0.23, 0.61), vec3(0.87, 0.29, 0.36), clamp(power * 4.0 - 1.0, 0.0, 1.0));
  heat = mix(heat, vec3(0.98, 0.62, 0.23), clamp(power * 4.0 - 2.0, 0.0, 1.0));
  heat = mix(heat, vec3(0.99, 0.95, 0.65), clamp(power * 4.0 - 3.0, 0.0, 1.0));
  vec3 paint = mix(tissue * (1.0 - 0.42 * data.x), heat, smoothstep(0.12, 0.34, power));
  paint = mix(paint, vec3(0.35, 0.72, 1.0), 0.6 * smoothstep(0.4, 0.6, data.z));
  vec3 n = normalize(facing);
  float light = 0.42 + 0.66 * max(dot(n, normalize(vec3(-0.3, 0.5, 0.8))), 0.0);
  gl_FragColor = vec4(paint * light, 1.0);
}`;

export class Mesh {
  #gl;
  #program;
  #buffers = new Map();
  #halves;

  constructor(gl, { positions_mm, normals, sulcal_depth, triangles, hemisphere }) {
    this.#gl = gl;
    this.#program = compile(gl);
    this.set("position", positions_mm.flat(), 3);
    this.set("normal", normals.flat(), 3);
    this.set("depth", sulcal_depth);
    this.set("power", new Float32Array(sulcal_depth.length));
    this.set("chosen", new Float32Array(sulcal_depth.length));
    this.#halves = [0, 1].map((side) => {
      const indices = triangles.flat().filter((vertex) => hemisphere[vertex] === side);
      const buffer = gl.createBuffer();
      gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, buffer);
      gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, new Uint16Array(indices), gl.STATIC_DRAW);
      return { buffer, length: indices.length };
    });
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.CULL_FACE);
  }

  /** Give each vertex `size` values of an attribute. */
  set(name, values, size = 1) {
    const gl = this.#gl;
    if (!this.#buffers.has(name)) this.#buffers.set(name, gl.createBuffer());
    const location = gl.getAttribLocation(this.#program, name);
    gl.bindBuffer(gl.ARRAY_BUFFER, this.#buffers.get(name));
    gl.bufferData(gl.ARRAY_BUFFER, new Float32Array(values), gl.DYNAMIC_DRAW);
    gl.vertexAttribPointer(location, size, gl.FLOAT, false, 0, 0);
    gl.enableVertexAttribArray(location);
  }

  /** `axes` are the screen's right, up and out in MNI space; `zoom` maps millimetres to clip space. */
  draw(axes, zoom, tissue, hemispheres) {
    const gl = this.#gl;
    const uniform = (name) => gl.getUniformLocation(this.#program, name);
    const columns = [0, 1, 2].flatMap((i) => axes.map((axis) => axis[i]));
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix3fv(uniform("turn"), false, columns);
    gl.uniform2fv(uniform("zoom"), zoom);
    gl.uniform3fv(uniform("tissue"), tissue);
    for (const side of hemispheres) {
      gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, this.#halves[side].buffer);
      gl.drawElements(gl.TRIANGLES, this.#halves[side].length, gl.UNSIGNED_SHORT, 0);
    }
  }
}

function compile(gl) {
  const program = gl.createProgram();
  for (const [type, source] of [
    [gl.VERTEX_SHADER, VERTEX_SHADER],
    [gl.FRAGMENT_SHADER, FRAGMENT_SHADER],
  ]) {
    const shader = gl.createShader(type);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  return program;
}
