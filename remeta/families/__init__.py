"""The built-in families of models. Each has a folder, whose ``family.py`` declares it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..family import register
from .accuracy.family import ACCURACY
from .bivariate.family import BIVARIATE
from .counts.family import COUNTS
from .dose_response.family import DOSE_CURVE, DOSE_RESPONSE
from .location_scale.family import LOCATION_SCALE
from .mantel_haenszel.family import MANTEL_HAENSZEL
from .multilevel.family import MULTILEVEL
from .network.family import MANTEL_HAENSZEL_NETWORK, NETWORK
from .random_effects.family import RANDOM_EFFECTS
from .selection.family import SELECTION
from .stabilized.family import STABILIZED

# In the order of --help. A review also tries their stand-ins in this order.
BUILT_IN = (
    RANDOM_EFFECTS,
    MULTILEVEL,
    COUNTS,
    MANTEL_HAENSZEL,
    BIVARIATE,
    STABILIZED,
    NETWORK,
    MANTEL_HAENSZEL_NETWORK,
    SELECTION,
    ACCURACY,
    DOSE_RESPONSE,
    DOSE_CURVE,
    LOCATION_SCALE,
)
for _family in BUILT_IN:
    register(_family)

if TYPE_CHECKING:
    from ..request import SharedOptions
    from .accuracy.options import AccuracyOptions
    from .bivariate.options import BivariateOptions
    from .dose_response.options import DoseOptions
    from .location_scale.options import ScaleOptions
    from .multilevel.options import MultilevelOptions
    from .network.options import NetworkOptions
    from .selection.options import SelectionOptions

    @dataclass(frozen=True)
    class AllOptions(
        SharedOptions,
        MultilevelOptions,
        BivariateOptions,
        NetworkOptions,
        SelectionOptions,
        AccuracyOptions,
        DoseOptions,
        ScaleOptions,
    ):
        """The keywords of ``fit_file``, for editors and type checkers."""
