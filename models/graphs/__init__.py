"""The PyMC graphs, and the step that `pm.sample` assigns to their variables."""

from missbma.models.graphs.step.method import register

register()
