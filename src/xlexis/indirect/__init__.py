"""Mortality from censuses and deaths that cannot be taken at face value."""

from xlexis.indirect._ages import group_ages
from xlexis.indirect._censuses import intercensal
from xlexis.indirect._coale_demeny import coale_demeny
from xlexis.indirect._completeness import completeness
from xlexis.indirect._direct import conventional, prospective
from xlexis.indirect._from_deaths import extinct_generations, variable_r_deaths
from xlexis.indirect._from_populations import preston_bennett, variable_r_population
from xlexis.indirect._model_level import projection_estimate
from xlexis.indirect._projection import age_distribution, project

__all__ = [
    "age_distribution",
    "coale_demeny",
    "completeness",
    "conventional",
    "extinct_generations",
    "group_ages",
    "intercensal",
    "preston_bennett",
    "project",
    "projection_estimate",
    "prospective",
    "variable_r_deaths",
    "variable_r_population",
]
