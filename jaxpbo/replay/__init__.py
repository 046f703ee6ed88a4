"""From stored answers to what the scan would do after them. It runs on the host.

A study has only names and a file. It gives a `Learner` a `Record` of arrays, and gets back the next
question, the next samples or a `Report`. Nothing that was learned is stored, so a study goes on the
same way in any process, and an undone answer leaves no trace.
"""

from jaxpbo.duels._packed import Packed
from jaxpbo.replay._learner import Leaders, Learner, Plan, Report, reliability
from jaxpbo.replay._outcomes import OutcomeLearner
from jaxpbo.replay._panel import PanelLearner
from jaxpbo.replay._record import Record
from jaxpbo.replay._rehearsal import next_question, next_samples, side_by_side
from jaxpbo.replay._report import Effect

__all__ = [
    "Effect",
    "Leaders",
    "Learner",
    "OutcomeLearner",
    "Packed",
    "PanelLearner",
    "Plan",
    "Record",
    "Report",
    "next_question",
    "next_samples",
    "reliability",
    "side_by_side",
]
