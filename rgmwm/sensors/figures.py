"""A calibration's figures, and the page that holds them with its tables."""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING

import numpy as np

from rgmwm.display.canvas import COLOURS, Size, literal
from rgmwm.display.text_table import for_html
from rgmwm.sensors import report
from rgmwm.sensors.filters import averaging_times, covering
from rgmwm.sensors.findings import CUTS, UNITS, Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches, for an Allan plot and for a trace.
_PANEL, _STRIP = (4.6, 3.8), (11.0, 1.3)
_CUT_COLOURS = ("#D55E00", "#555555", "#CC79A7", "#E69F00")


def allan_size(findings: Findings) -> Size:
    """Return the inches for a panel per axis, and a row per sensor."""
    counts = [len(findings.keys_of(sensor)) for sensor in findings.sensors]
    return _PANEL[0] * max(counts), _PANEL[1] * len(counts)


def draw_allan(findings: Findings, fig: Figure) -> Figure:
    rows = [findings.keys_of(sensor) for sensor in findings.sensors]
    grid = fig.add_gridspec(len(rows), max(map(len, rows)))
    for row, keys in enumerate(rows):
        taus = averaging_times(findings.fits[keys[0]].fs, findings.horizon)
        cover = covering(findings.exported, keys[0][0]).allan_variance(taus)
        for column, key in enumerate(keys):
            ax = findings.fits[key].plot_allan(fig.add_subplot(grid[row, column]))
            label = f"imu.yaml: covers to {findings.horizon:g} s"
            ax.plot(
                taus, np.sqrt(cover), color="#B2182B", lw=1.2, label=label, zorder=5
            )
            if steady := findings.steady.get(key):
                deviations = np.sqrt(2 * np.asarray(steady.fit.implied_wv))
                times = 2.0 ** np.arange(len(deviations)) / steady.fit.fs
                label = "At constant temperature"
                ax.plot(times, deviations, color="0.45", lw=1.7, label=label)
            # The legend needs room above the curves.
            low, high = ax.get_ylim()
            ax.set_ylim(low, high * (high / low) ** 0.2)
            ax.set_title(" ".join(key).capitalize(), y=1)
            ax.set_ylabel(f"Allan deviation ({UNITS[key[0]][-1].si})")
            ax.legend(
                loc="upper right",
                fontsize=7,
                ncols=2,
                framealpha=0.85,
                columnspacing=0.8,
            )
            # Minor ticks over so many decades are slow to draw, and add nothing.
            ax.set_xticks([], minor=True)
    fig.suptitle(literal(findings.name))
    return fig


def _traces(findings: Findings, log: str) -> Figure:
    from matplotlib.figure import Figure

    traces = [trace for trace in findings.traces if trace.log == log]
    fig = Figure((_STRIP[0], _STRIP[1] * len(traces) + 1), layout="constrained")
    axes, legend = fig.subplots(len(traces), sharex=True, squeeze=False)[:, 0], {}
    for ax, (_, (sensor, axis), points, cuts) in zip(axes, traces, strict=True):
        ax.plot(*points, color=COLOURS[0], lw=0.6)
        kept = points[1].copy()
        for start, stop, why in cuts:
            # A move's size would flatten the rest.
            kept[(points[0] > start - 2 * points[0, 2]) & (points[0] < stop)] = np.nan
            # The edge keeps a cut of a few seconds in sight.
            legend[CUTS[int(why)]] = ax.axvspan(
                start, stop, color=_CUT_COLOURS[int(why)], alpha=0.3, lw=1
            )
        ax.set_ylabel(f"{report.SHORT_NAMES[sensor]} {axis}\n({UNITS[sensor][-1].si})")
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.margins(x=0)
        if len(kept := kept[~np.isnan(kept)]) and (reach := np.ptp(kept) / 2):
            ax.set_ylim(kept.min() - reach, kept.max() + reach)
    axes[-1].set_xlabel("Seconds from the log's start")
    fig.suptitle(literal(log) + ": nothing is cut" * (not legend))
    if legend:
        fig.legend(
            legend.values(),
            legend,
            loc="outside lower center",
            ncols=4,
            title="Left out",
        )
    return fig


def _bytes(fig: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    fig.savefig(image, format=kind, dpi=110)
    return image.getvalue()


def allan_image(findings: Findings, kind: str = "png") -> bytes:
    from matplotlib.figure import Figure

    fig = draw_allan(findings, Figure(allan_size(findings)))
    # Margins in inches. To measure them would take as long as the drawing.
    width, height = fig.get_size_inches()
    sides = 0.9 / width, 0.6 / height, 1 - 0.15 / width, 1 - 0.7 / height
    fig.subplots_adjust(*sides, wspace=0.24, hspace=0.3)
    return _bytes(fig, kind)


_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem }
img { max-width: 100% } li, p { max-width: 52rem } li { margin: .3rem 0 }
section { overflow-x: auto }
table { border-collapse: collapse; margin-bottom: 1.5rem; min-width: 36rem;
  font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: bold; padding: .3rem 0 }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #ddd; text-align: right }
tr:has(td:nth-child(2):empty) { background: #f2f2f2 }
th:first-child, .left td { text-align: left; vertical-align: top }
.warning { background: #fff4e5; border-left: 4px solid #D55E00; padding: .5rem 1rem }
@media print { img, table { break-inside: avoid } }
"""


def _picture(image: bytes, text: str) -> str:
    data = base64.b64encode(image).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'


def page(findings: Findings) -> str:
    """Return the report as HTML that needs no other file."""
    reading, facts, *rest = report.summary(findings).tables
    reading.title, rest[0].title = "", "Physical values"
    facts.title = "The log, and the values in imu.yaml"
    notes = report.all_notes(findings)[len(findings.problems) :]
    logs = dict.fromkeys(trace.log for trace in findings.traces)
    title = f"Noise of {for_html(findings.name)}"
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{title}</h1>",
        *(f'<p class="warning">{for_html(text)}</p>' for text in findings.problems),
        "<h2>Values</h2>",
        *(f"<section>{table.as_html()}</section>" for table in (facts, *rest)),
        "<h2>Allan deviation</h2>",
        _picture(allan_image(findings), "The Allan deviation and fit of each axis"),
        *["<h2>The trace and its cuts</h2>\n<p>Means of about a second.</p>"]
        * bool(logs),
        *(
            _picture(_bytes(_traces(findings, log), "png"), "Each axis against time")
            for log in logs
        ),
        "<h2>Notes</h2>\n<ol>",
        *(f"<li>{for_html(text)}</li>" for text in notes),
        "</ol>\n<h2>How the log was read</h2>",
        f'<section class="left">{reading.as_html()}</section>',
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)
