"""Plots and reports. Each plot draws on `ax`, or on a new figure, and returns the axes."""

from torchsaea.report.experiment.fronts import plot_fronts
from torchsaea.report.experiment.plots import (
    plot_convergence,
    plot_critical_difference,
    plot_diagnostics,
    plot_quality_time,
    plot_ranks,
    plot_time,
)
from torchsaea.report.folder import save_pdf, write_report
from torchsaea.report.run.plots import plot_front, plot_hypervolume

__all__ = [
    "plot_convergence",
    "plot_critical_difference",
    "plot_diagnostics",
    "plot_front",
    "plot_fronts",
    "plot_hypervolume",
    "plot_quality_time",
    "plot_ranks",
    "plot_time",
    "save_pdf",
    "write_report",
]
