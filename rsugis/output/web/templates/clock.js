// The time slider and its play button. Times are seconds from the plan's midnight.

function clockText(time) {
  const minutes = Math.floor(time / 60), two = (value) => String(value).padStart(2, "0");
  return `${two(Math.floor(minutes / 60) % 24)}:${two(minutes % 60)}`;
}

class Clock {
  // `change(time)` redraws the map and returns a line of text on what is going on.
  constructor(bar, { start, end, slot }, change) {
    const last = start + (Math.ceil((end - start) / slot) - 1) * slot;
    Object.assign(this, { bar, start, last, slot, change, button: bar.querySelector("button") });
    this.slider = Object.assign(bar.querySelector("input"), { min: start, max: last, step: slot });
    this.slider.addEventListener("input", () => this.set(this.slider.valueAsNumber));
    this.button.addEventListener("click", () => (this.frame ? this.pause() : this.play()));
  }

  set(time) {
    this.time = time;
    this.slider.value = time - ((time - this.start) % this.slot);
    this.slider.setAttribute("aria-valuetext", clockText(time));
    this.bar.querySelector(".rs-clock").textContent = clockText(time);
    this.bar.querySelector(".rs-status").textContent = this.change(time);
  }

  play() {
    let before;
    const step = (now) => {
      // The cap keeps the clock from leaping after the tab was in the background.
      const elapsed = Math.min(now - (before ?? now), 250) / 1000;
      const time = this.time + elapsed * this.bar.querySelector("select").value;
      before = now;
      this.set(time > this.last ? this.start : time);
      this.frame = requestAnimationFrame(step);
    };
    this.frame = requestAnimationFrame(step);
    this.button.setAttribute("aria-label", "Pause");
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.button.setAttribute("aria-label", "Play");
    this.set(this.slider.valueAsNumber);
  }
}
