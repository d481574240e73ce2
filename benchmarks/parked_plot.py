"""A picture of the heading of a parked car, which evidence.py draws from its validation."""

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

BLUE, ORANGE, GREEN, AMBER = "#0072b2", "#d55e00", "#2e8b57", "#a66f00"


def plot_parked(result, path):
    epochs = result["epochs"]
    sigmas = np.degrees(np.array([epochs["heading"][k] for k in ("error", "nominal", "upper")], float))
    bounded = np.isfinite(sigmas).all(axis=0)
    t, certified = np.array(epochs["t"])[bounded], np.array(epochs["certified"])[bounded]
    error, nominal, upper = sigmas[:, bounded]
    figure = Figure(figsize=(8.6, 3.9), dpi=110, layout="constrained")
    axes = figure.subplots()
    ticks = [0.5, 1, 2, 5, 10, 20, 45, 90, 180]
    axes.set(xlim=(0, t[-1]), yscale="log", ylim=(0.4, 330), xlabel="Time, s (the car parks at 70 s)")
    axes.set_yticks(ticks, [f"{tick:g}°" for tick in ticks])
    axes.set_ylabel(f"Heading, RMS of {result['runs']} simulated runs")
    axes.set_title("Parked, a textbook EKF grows overconfident. The upper bound still holds.", loc="left")
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)

    change = t[certified >= 0.5].max(initial=0)
    for begin, end, colour, status in (
        (0, change, GREEN, "CERTIFIED"),
        (change, t[-1], AMBER, "CONDITIONAL"),
    ):
        axes.axvspan(begin, end, color=colour, alpha=0.09, linewidth=0)
        axes.text(begin + 8, 235, status, color=colour, weight="bold")
    curves = (
        (upper, BLUE, "-", "Upper bound"),
        (error, "black", "-", "True error"),
        (nominal, ORANGE, "--", "EKF's own sigma"),
    )
    for values, colour, style, name in curves:
        axes.plot(t, values, style, color=colour, linewidth=2.2, clip_on=False)
        label = f"{name}\n{values[-1]:.1f}°" if values[-1] < 10 else f"{name}\n{values[-1]:.0f}°"
        axes.annotate(
            label, (t[-1], values[-1]), (6, 0), textcoords="offset points", color=colour, va="center"
        )
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
