// The text is selected as well, so that Ctrl-C works in a browser that does not let the page use the clipboard.
for (const button of document.querySelectorAll("button.copy")) {
  button.addEventListener("click", async () => {
    const source = button.nextElementSibling;
    getSelection().selectAllChildren(source);
    try {
      await navigator.clipboard.writeText(source.textContent);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Press Ctrl-C to copy";
    }
  });
  button.addEventListener("blur", () => (button.textContent = "Copy"));
}
