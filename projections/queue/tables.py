"""The tables of problems and of the alerts that the rules raise."""

from lifecycle.interface.views import AlertView, ProblemView
from projections.contracts.row_views import alert_view
from projections.contracts.view_table import ViewTable

PROBLEMS = ViewTable("problems", ProblemView, indexes=["(code)"])
ALERTS = ViewTable(
    "alerts",
    AlertView,
    alert_view,
    indexes=["(code) WHERE NOT acknowledged"],
    flags=["acknowledged"],
)
