"""The GEE model for a set of rows."""

import numpy as np

from interlook.methods.gee.correlation import Clusters
from interlook.methods.gee.equations import GeeModel
from interlook.methods.gee.settings import GeeSettings
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.formulas import term_columns
from interlook.methods.repeated.rows import LongTable, categorised
from interlook.methods.repeated.specification import Specification

GeeSpecification = Specification[GeeSettings]


def model_of(
    specification: GeeSpecification, rows: LongTable, response: Floats | None = None
) -> GeeModel:
    settings, (columns, kept) = specification.settings, specification.columns(rows)
    offset: Floats = np.zeros(len(columns))
    if settings.offset:
        offset = term_columns(settings.offset, categorised(rows, specification.levels))[:, 0]
    if response is None:
        response = specification.response(rows.records.columns[settings.outcome], rows)
    return GeeModel(
        names=[specification.encoding.names[column] for column in kept],
        design=columns[:, kept],
        outcome=response,
        offset=offset,
        clusters=Clusters(rows.owner, rows.position, len(specification.visits.labels)),
        family=settings.family,
        link=settings.link_name,
        correlation=settings.correlation,
        arm=specification.cohort.arm[rows.owner],
    )
