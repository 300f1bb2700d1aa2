// The sounds themselves, synthesised. Each plays for ever, at a steady loudness, into `output`.

const BEAT_S = 0.62;
const AHEAD_S = 2; // a browser may run a hidden page's timers only once a second
const NOISE_S = 7;
/** Four bars of broken chords, in semitones from middle C: C, A minor, F and G. */
const BARS = [
  [-12, 4, 7, 12, 14, 12, 7, 4],
  [-15, 0, 4, 9, 12, 9, 7, 4],
  [-19, 0, 5, 9, 12, 16, 12, 9],
  [-17, 2, 7, 11, 14, 9, 7, 2],
];

const pitch = (semitones) => 261.63 * 2 ** (semitones / 12);

/** One soft note, which starts and ends at silence. */
export function strike(audio, output, { hz, start, peak, lengthS }) {
  const tone = new OscillatorNode(audio, { frequency: hz });
  const envelope = new GainNode(audio, { gain: 0 });
  envelope.gain.setValueAtTime(0, start);
  envelope.gain.linearRampToValueAtTime(peak, start + 0.025);
  envelope.gain.exponentialRampToValueAtTime(peak / 100, start + lengthS);
  envelope.gain.linearRampToValueAtTime(0, start + lengthS + 0.05);
  tone.connect(envelope).connect(output);
  tone.onended = () => envelope.disconnect();
  tone.start(start);
  tone.stop(start + lengthS + 0.05);
}

export function playTune(audio, output) {
  const notes = BARS.flat();
  let beat = 0;
  const schedule = () => {
    beat = Math.max(beat, Math.ceil(audio.currentTime / BEAT_S));
    for (; beat * BEAT_S < audio.currentTime + AHEAD_S; beat++) {
      const hz = pitch(notes[beat % notes.length]);
      const isBass = beat % BARS[0].length === 0;
      const start = beat * BEAT_S;
      const overtone = isBass ? { peak: 0.08, lengthS: 6 } : { peak: 0.03, lengthS: 1.5 };
      strike(audio, output, { hz, start, peak: 0.17, lengthS: isBass ? 9 : 3.5 });
      strike(audio, output, { hz: 2 * hz, start, ...overtone });
    }
  };
  schedule();
  setInterval(schedule, 500);
  // A held fifth lets the loudness be heard between the notes too.
  for (const semitones of [-12, -5]) {
    const drone = new OscillatorNode(audio, { type: "triangle", frequency: pitch(semitones) });
    drone.connect(new GainNode(audio, { gain: 0.025 })).connect(output);
    drone.start();
  }
}

/** Narrow bands of noise, whose pitches wander quickly. */
export function playBrook(audio, output) {
  const source = noise(audio);
  for (const [frequency, rateHz] of [
    [620, 3.1],
    [1050, 4.7],
    [1700, 6.7],
    [2700, 8.3],
  ]) {
    const band = new BiquadFilterNode(audio, { type: "bandpass", frequency, Q: 9 });
    sway(audio, band.detune, rateHz, 330);
    sway(audio, band.detune, rateHz * 0.377, 260);
    source
      .connect(band)
      .connect(new GainNode(audio, { gain: 0.5 }))
      .connect(output);
  }
}

/** Low noise that swells about every nine seconds. */
export function playSurf(audio, output) {
  const rumble = new BiquadFilterNode(audio, { type: "lowpass", frequency: 520, Q: -3 });
  const swell = new GainNode(audio, { gain: 0.6 });
  sway(audio, rumble.detune, 0.11, 700);
  sway(audio, swell.gain, 0.11, 0.2);
  noise(audio).connect(rumble).connect(swell).connect(output);
}

function noise(audio) {
  const { sampleRate } = audio;
  const buffer = new AudioBuffer({ length: NOISE_S * sampleRate, sampleRate });
  const samples = Float32Array.from({ length: buffer.length }, () => 2 * Math.random() - 1);
  buffer.copyToChannel(samples, 0);
  const source = new AudioBufferSourceNode(audio, { buffer, loop: true });
  source.start();
  return source;
}

function sway(audio, parameter, frequency, depth) {
  const wave = new OscillatorNode(audio, { frequency });
  wave.connect(new GainNode(audio, { gain: depth })).connect(parameter);
  wave.start();
}
