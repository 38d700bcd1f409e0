// Airflow keeps its light or dark switch in local storage.
function followTheme() {
  const theme = localStorage.getItem("theme");
  document.documentElement.style.colorScheme = ["light", "dark"].includes(theme) ? theme : "";
}
followTheme();
addEventListener("storage", followTheme);

// In the frame, a plain link to Airflow would show a second Airflow inside the first.
// Its router follows the browser's history.
addEventListener("click", (event) => {
  const link = event.target.closest("a.airflow");
  if (link && parent !== window && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
    event.preventDefault();
    parent.history.pushState(null, "", link.href);
    parent.dispatchEvent(new PopStateEvent("popstate"));
  }
});
