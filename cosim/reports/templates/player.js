"use strict";
const data = JSON.parse(document.getElementById("playback").textContent);
const [view, play, position, pace, clock] = ["view", "play", "position", "pace", "clock"].map(
  (id) => document.getElementById(id),
);
const pen = view.getContext("2d");
const [left, bottom, right, top_] = data.extent_m;
const scale = Math.min(view.width / (right - left), 1200 / (top_ - bottom));
view.height = Math.ceil((top_ - bottom) * scale);
position.max = data.frames.length - 1;
const pixel = ([u, v]) => [view.width / 2 + (u - (left + right) / 2) * scale, (top_ - v) * scale];

function line(points, colour, width) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...pixel(point)));
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}

function draw() {
  const frame = data.frames[Number(position.value)];
  pen.clearRect(0, 0, view.width, view.height);
  pen.lineCap = "round";
  for (const [u0, v0, u1, v1, width] of data.streets) {
    line([[u0, v0], [u1, v1]], "#dcdfe4", 0.94 * width * scale);
  }
  for (const [u, v, server, outcome] of frame.links) {
    line([[u, v], [0, 0], data.servers[server]], data.outcomes[outcome][1], 3);
  }
  for (const [u, v, outcome] of frame.vehicles) {
    pen.beginPath();
    pen.arc(...pixel([u, v]), Math.max(6, 1.3 * scale), 0, 2 * Math.PI);
    pen.fillStyle = outcome < 0 ? "#fff" : data.outcomes[outcome][1];
    pen.fill();
    pen.strokeStyle = "#1c2330";
    pen.lineWidth = 1.5;
    pen.stroke();
  }
  pen.font = "22px system-ui, sans-serif";
  pen.textAlign = "center";
  data.servers.forEach((server, number) => {
    const [x, y] = pixel(server);
    pen.fillStyle = "#0072B2";
    pen.fillRect(x - 15, y - 15, 30, 30);
    pen.fillStyle = "#fff";
    pen.fillText(number, x, y + 8);
  });
  const [x, y] = pixel([0, 0]);
  pen.fillStyle = "#D55E00";
  pen.fill(new Path2D(`M${x} ${y - 16} l18 30 h-36 z`));
  clock.value = `${frame.time_s.toFixed(1)} s`;
}

let timer = null;
function setPlaying(playing) {
  clearInterval(timer);
  timer = playing ? setInterval(advance, (1000 * data.step_s) / Number(pace.value)) : null;
  play.textContent = playing ? "Pause" : "Play";
}
function advance() {
  position.value = (Number(position.value) + 1) % data.frames.length;
  draw();
}
play.addEventListener("click", () => setPlaying(timer === null));
pace.addEventListener("change", () => setPlaying(timer !== null));
position.addEventListener("input", draw);
position.value = Math.max(0, data.frames.findIndex((frame) => frame.links.length));
draw();
