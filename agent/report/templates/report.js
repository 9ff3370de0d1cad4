// A chart is drawn when it comes into view, so that a report with hundreds opens at once.
function draw(figure) {
  const source = figure.querySelector("script");
  if (!source) return;
  const { data, layout } = JSON.parse(source.textContent);
  source.remove();
  Plotly.newPlot(figure, data, layout, { responsive: true, displayModeBar: false });
}

const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "1500px" },
);
document.querySelectorAll(".chart").forEach((figure) => watcher.observe(figure));
addEventListener("beforeprint", () => {
  document.querySelectorAll(".chart").forEach((figure) => figure.closest("details:not([open])") || draw(figure));
});
