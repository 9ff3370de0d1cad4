// What runs in plc.js. `machines` and `regulators` are counts; testbed/field.py has the same plant as history.
const STEP_MS = 700;

function plants(options, add, set) {
  const range = (count) => [...Array(count || 0).keys()];
  const held = new Map();
  const put = (name, value) => held.get(name) !== value && (held.set(name, value), set(name, value), ++changes);
  const signals = options.signals || 3;
  let changes = 0;
  let running = true;
  const jumps = {};
  let wear = 1;
  let pulses = 0;
  let pulsesWanted = 0;

  // A Johnson counter on the wall clock, so that a restarted or a second PLC is in step.
  const machine = (n, now) => {
    const step = (Math.floor((now + 37 * n) / STEP_MS) + (jumps[`m${n}`] || 0)) % (2 * signals);
    return range(signals).map((bit) => [`m${n}.s${bit}`, bit < step && step <= bit + signals]);
  };
  const regulator = (n, now) => {
    const flow = 500 + 200 * Math.sin(now / 4000 + n);
    const [inlet, outlet] = [8 + 0.01 * Math.sin(now / 900), 3 + 0.01 * Math.cos(now / 700)];
    return Object.entries({ position: (wear * flow) / 12, flow, inlet, outlet }).map(([part, value]) => [`r${n}.${part}`, value]);
  };
  const machines = (now) => range(options.machines).flatMap((n) => machine(n, now));
  const regulators = (now) => range(options.regulators).flatMap((n) => regulator(n, now));
  for (const [name, value] of machines(Date.now())) add(name, "Boolean", value);
  for (const [name, value] of regulators(Date.now())) add(name, "Float", value);
  const every = (ms, work) => setInterval(() => running && work(Date.now()), ms);
  if (options.machines) {
    add("pulse", "Boolean", false);
    add("beat", "Int16", 0);
    every(20, (now) => machines(now).forEach((entry) => put(...entry)));
    every(options.regulatorMs || 200, (now) => regulators(now).forEach((entry) => put(...entry)));
    every(200, (now) => put("beat", Math.floor(now / 200) % 30000));
    every(250, () => (pulses < pulsesWanted || held.get("pulse")) && (put("pulse", !held.get("pulse")), (pulses += held.get("pulse"))));
  }

  // `noise` Floats change in turn, `perSecond` times in all. Now and then one passes 100 for one change.
  const noisy = range(options.noise).map((n) => `t${n}`);
  noisy.forEach((name) => add(name, "Float", 50));
  let [perSecond, alarmEvery, done, since] = [0, 0, 0, Date.now()];
  let turn = 0;
  if (noisy.length) {
    every(20, (now) => {
      const due = Math.floor(((now - since) * perSecond) / 1000);
      for (done = Math.max(done, due - noisy.length); done < due; done++, changes++) {
        set(noisy[turn++ % noisy.length], alarmEvery && turn % alarmEvery === 0 ? 120 : 40 + 20 * Math.random());
      }
    });
  }

  // `stations` of three cylinders cycle in about 4 s, with 18 changes. testbed/stations.py has their history.
  const between = (least, most) => least + (most - least) * Math.random();
  function* cycles(name) {
    for (;;) {
      yield between(300, 500);
      for (const [cylinder, out] of [["A", true], ["B", true], ["C", true], ["C", false], ["B", false], ["A", false]]) {
        put(`${name}.${cylinder}_Valve`, out);
        yield between(270, 310);
        put(`${name}.${cylinder}_${out ? "Home" : "Out"}`, false);
        yield between(270, 310);
        put(`${name}.${cylinder}_${out ? "Out" : "Home"}`, true);
      }
    }
  }
  const stations = range(options.stations).map((n) => {
    for (const cylinder of "ABC") {
      for (const part of ["Valve", "Home", "Out"]) add(`st${n}.${cylinder}_${part}`, "Boolean", part === "Home");
    }
    return { steps: cycles(`st${n}`), due: null };
  });
  if (stations.length) {
    every(20, (now) => {
      for (const station of stations) {
        station.due ??= now + between(0, 4000);
        if (now >= station.due) station.due = now + station.steps.next().value;
      }
    });
  }

  return {
    run: (on) => void (running = on),
    wear: (factor) => void (wear = factor),
    jump: (name) => void (jumps[name] = (jumps[name] || 0) + 2),
    pulse: (count) => void (pulsesWanted += count),
    pulses: () => pulses,
    changes: () => changes,
    // Each of `units` gets the Floats s0, s1 and so on, and plays one of the rows each second, from a row of its own.
    play: (units, rows) => {
      units.forEach((unit) => rows[0].forEach((value, n) => add(`${unit}.s${n}`, "Float", value)));
      let second = 0;
      const step = (unit, at) => rows[(second + at) % rows.length].forEach((value, n) => put(`${unit}.s${n}`, value));
      units.forEach(step);
      every(1000, () => (second++, units.forEach(step)));
    },
    load: (rate, every = 0) => void ([perSecond, alarmEvery, done, since] = [rate, every, 0, Date.now()]),
  };
}

module.exports = { plants };
