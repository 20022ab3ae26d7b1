"""Under a protocol that judges, a trial that never came to be judged is not solved.

It stays open for a crossover without a reference (`stopped`), or whose solver ended by itself
(`optimal`).
"""

import pyarrow as pa
import pyarrow.compute as pc

_OPEN = "stopped", "optimal"
SOLVED_SQL = f"""coalesce(
    stored.solved,
    CASE WHEN stored.protocol_tolerance IS NOT NULL AND stored.status NOT IN {_OPEN} THEN false END
)"""
"""For files from before format 3, as the table `stored`."""


def with_unsolved(trials: pa.Table) -> pa.Table:
    failed = pc.invert(pc.is_in(trials["status"], pa.array(_OPEN)))
    judged = pc.and_(trials["protocol_tolerance"].is_valid(), failed)
    solved = pc.coalesce(trials["solved"], pc.if_else(judged, False, None))
    return trials.set_column(trials.column_names.index("solved"), "solved", solved)
