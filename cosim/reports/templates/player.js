"use strict";
const data = JSON.parse(document.getElementById("playback").textContent);
const [view, play, position, pace, clock] = ["view", "play", "position", "pace", "clock"].map(
  (id) => document.getElementById(id),
);
const pen = view.getContext("2d");
const [left, bottom, right, top_] = data.extent_m;
const TALLEST_PX = 640;
let scale = 1; // pixels in a metre
position.max = data.frames.length - 1;
const pixel = ([u, v]) => [
  view.clientWidth / 2 + (u - (left + right) / 2) * scale,
  view.clientHeight / 2 + ((top_ + bottom) / 2 - v) * scale,
];

const ground = document.createElement("canvas"); // what stands still, drawn once

function fit() {
  if (!view.clientWidth) return; // as in a hidden frame
  scale = Math.min(view.clientWidth / (right - left), TALLEST_PX / (top_ - bottom));
  view.style.height = `${Math.ceil((top_ - bottom) * scale) + 60}px`;
  view.width = view.clientWidth * devicePixelRatio;
  view.height = view.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  drawGround();
  [ground.width, ground.height] = [view.width, view.height];
  ground.getContext("2d").drawImage(view, 0, 0);
  draw();
}

function line(points, colour, width) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...pixel(point)));
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}

function drawScale() {
  const most = view.clientWidth / 4 / scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((factor) => factor * power <= most);
  pen.fillStyle = "#1c2330";
  pen.fillRect(10, view.clientHeight - 12, metres * scale, 2);
  pen.textAlign = "left";
  pen.fillText(`${metres} m`, 16 + metres * scale, view.clientHeight - 7);
}

function drawGround() {
  pen.lineCap = "round";
  pen.fillStyle = "#e2ddd2";
  for (const outline of data.buildings) {
    line(outline, "#c9c0b0", 0.5);
    pen.fill();
  }
  for (const [u0, v0, u1, v1, width] of data.streets) {
    line([[u0, v0], [u1, v1]], "#cfd4db", Math.max(1.5, 0.94 * width * scale));
  }
}

function draw() {
  const frame = data.frames[Number(position.value)];
  pen.clearRect(0, 0, view.clientWidth, view.clientHeight);
  pen.drawImage(ground, 0, 0, view.clientWidth, view.clientHeight);
  for (const [u, v, server, outcome, panel] of frame.links) {
    const via = panel === null ? [] : [data.panels[panel]];
    line([[u, v], ...via, data.servers[server]], data.colours[outcome], scale < 1 ? 0.8 : 1.5);
  }
  for (const [u, v, outcome] of frame.vehicles) {
    pen.beginPath();
    pen.arc(...pixel([u, v]), Math.max(scale < 1 ? 2.5 : 3.5, 1.3 * scale), 0, 2 * Math.PI);
    pen.fillStyle = outcome < 0 ? "#fff" : data.colours[outcome];
    pen.fill();
    pen.strokeStyle = "#1c2330";
    pen.lineWidth = 0.5;
    pen.stroke();
  }
  pen.fillStyle = "#8e2fa8";
  for (const [u, v, bearingDeg] of data.panels) {
    pen.save();
    pen.translate(...pixel([u, v]));
    pen.rotate((bearingDeg * Math.PI) / 180);
    pen.fill(new Path2D("M0-10l6 15h-12z"));
    pen.restore();
  }
  pen.font = "12px system-ui, sans-serif";
  pen.textAlign = "center";
  data.servers.forEach((server, number) => {
    const [x, y] = pixel(server);
    pen.fillStyle = "#0072B2";
    pen.fillRect(x - 8, y - 8, 16, 16);
    pen.fillStyle = "#fff";
    pen.fillText(number, x, y + 4);
  });
  drawScale();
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
addEventListener("resize", fit);
fit();
