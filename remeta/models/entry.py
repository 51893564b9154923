"""``remeta.from_formula``."""

from .random_effects.model import RandomEffectsMetaRegression

from_formula = RandomEffectsMetaRegression.from_formula
