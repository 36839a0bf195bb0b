// Conveniences only: every page works without this file.
const FOCUS = "lifecycle-focus";

document.querySelector("[data-print]")?.addEventListener("click", () => print());

for (const control of document.querySelectorAll("[data-submit]")) {
  control.addEventListener("change", () => control.form.submit());
}

// Stepping through history loads a page each time; the keyboard stays where it was.
for (const control of document.querySelectorAll("[data-keep-focus]")) {
  const kind = control.matches("a") ? "click" : "change";
  control.addEventListener(kind, () => sessionStorage.setItem(FOCUS, control.id));
}
document.getElementById(sessionStorage.getItem(FOCUS))?.focus();
sessionStorage.removeItem(FOCUS);

for (const action of document.querySelectorAll("details.action")) {
  action.addEventListener("toggle", () => action.open && action.querySelector("label input").focus());
}

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key === "/" && search && !event.target.matches("input, select, textarea")) {
    event.preventDefault();
    search.select();
    search.focus();
  }
});

// The server knows a repeat; this only spares the wait for its second answer.
for (const form of document.querySelectorAll("form[method=post]:not([data-download])")) {
  form.addEventListener("submit", (event) => {
    if (form.ariaBusy) event.preventDefault();
    form.ariaBusy = "true";
  });
  addEventListener("pageshow", () => (form.ariaBusy = null));
}

// Once a figure is retyped, the preview below is of something else.
for (const form of document.querySelectorAll("[data-outdates]")) {
  form.addEventListener("input", () => document.getElementById(form.dataset.outdates)?.remove());
}

for (const input of document.querySelectorAll("[data-most-bytes]")) {
  input.addEventListener("change", () => {
    const tooLarge = input.files[0]?.size > Number(input.dataset.mostBytes);
    input.setCustomValidity(tooLarge ? input.dataset.tooLarge : "");
  });
}

if (document.querySelector("[data-refresh]")) setTimeout(() => location.reload(), 700);

for (const all of document.querySelectorAll("[data-tick-all]")) {
  const form = document.getElementById(all.dataset.tickAll);
  const boxes = [...form.elements].filter((control) => control.type === "checkbox");
  const count = () => {
    const ticked = boxes.filter((box) => box.checked).length;
    Object.assign(form.querySelector("[data-ticked]"), { textContent: ticked, hidden: !ticked });
    form.querySelector("[data-needs-ticks]").disabled = !ticked;
    all.checked = ticked > 0 && ticked === boxes.length;
  };
  let last = 0;
  boxes.forEach((box, n) =>
    box.addEventListener("click", (event) => {
      const between = event.shiftKey ? boxes.slice(Math.min(last, n), Math.max(last, n) + 1) : [];
      for (const other of between) other.checked = box.checked;
      last = n;
      count();
    }),
  );
  all.addEventListener("change", () => {
    for (const box of boxes) box.checked = all.checked;
    count();
  });
  all.hidden = false;
  addEventListener("pageshow", count);
}

// Coming back from a form, a list is scrolled to where it was left.
const PLACE = `lifecycle-place ${location.pathname}`;
if (document.querySelector(".notice.done")) scrollTo(0, Number(sessionStorage.getItem(PLACE)));
addEventListener("pagehide", () => sessionStorage.setItem(PLACE, scrollY));
