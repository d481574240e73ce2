"""The one table that every benchmark prints its rows to."""

from __future__ import annotations


def report(measure: str, value: float | str, target_text: str, met: bool, detail: str = "") -> None:
    """Print one Markdown row: what was measured, its value, its target, the verdict and the raw figures."""
    if not isinstance(value, str):
        value = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    print(f"| {measure} | {value} | {target_text} | {'met' if met else 'MISSED'} | {detail} |", flush=True)
