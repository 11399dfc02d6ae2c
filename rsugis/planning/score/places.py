"""What a deployment does for the places that a city answers for: points, districts and corridors."""

import numpy as np
import pandas as pd

from rsugis.places.districts import district_requirements
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.credit import Credit
from rsugis.planning.score.tables import as_layer, as_table
from rsugis.solver.internal import account_for


def map_places(stages: Stages, everything: Deployment, credit: Credit) -> dict[str, pd.DataFrame]:
    """Return the layers of the places that the study has, and the table of its requirements."""
    layers, requirements = {}, [pd.DataFrame()]
    if (districts := stages.districts) is not None:
        count = len(districts.table)
        amounts = stages.objective.tally_groups(credit.account, stages.radio.cell_district, count)
        layers["districts"] = districts.tally(np.arange(count), *amounts)
        requirements.append(district_requirements(layers["districts"]))
    if (corridors := stages.corridors) is not None:
        requirements.append(corridors.achieved(stages.radio, everything.pole_xy))
        layers["corridors"] = corridors.layer(requirements[-1])
    if (points := stages.point_demand) is not None:
        account = credit.account
        if stages.objective is not points.objective:
            posed = stages.coverage.pose(points.objective, everything, Deployment(), np.empty(0))
            account = account_for(posed.problem, posed.solution)
        layers["points"] = points.places(account.covered_slots)
    return {
        **{name: as_layer(stages, name, layer, layer.geometry) for name, layer in layers.items()},
        "requirements": as_table("requirements", pd.concat(requirements)),
    }
