"""Compartmental epidemic models: one description, for both symbolic and numerical work."""

from hivlib.analysis.algebra import closed_form
from hivlib.analysis.bifurcation import bifurcation, critical_value, r0_map
from hivlib.analysis.comparison import check_r0
from hivlib.analysis.continuation import continuation
from hivlib.analysis.disease_free import disease_free
from hivlib.analysis.equilibria import endemic_equilibria
from hivlib.analysis.formula import next_generation, r0_formula
from hivlib.analysis.infections import new_infections
from hivlib.analysis.sensitivity import equilibrium_sensitivity, sensitivity, sensitivity_formula
from hivlib.analysis.stability import characteristic_polynomial, jacobian, routh_hurwitz
from hivlib.analysis.summary import analyze
from hivlib.analysis.threshold import r0, r0_conditions, r0_samples
from hivlib.analysis.uncertainty import latin_hypercube, prcc, probability_r0_above_one, sobol
from hivlib.errors import HivlibError, InputError, SimulationError, UndeterminedError
from hivlib.fitting.calibration import fit
from hivlib.fitting.country import fit_country
from hivlib.fitting.series import read_series
from hivlib.model.core import Model
from hivlib.model.flows import flows, population_balance
from hivlib.model.loading import load, save
from hivlib.model.samples import parameter_ranges
from hivlib.papers import claims, printed
from hivlib.simulation.ensemble import bands, ensemble
from hivlib.simulation.single import simulate

__version__ = "0.1.0"
__all__ = [
    "HivlibError",
    "InputError",
    "Model",
    "SimulationError",
    "UndeterminedError",
    "analyze",
    "bands",
    "bifurcation",
    "characteristic_polynomial",
    "check_r0",
    "claims",
    "closed_form",
    "continuation",
    "critical_value",
    "disease_free",
    "endemic_equilibria",
    "ensemble",
    "equilibrium_sensitivity",
    "fit",
    "fit_country",
    "flows",
    "jacobian",
    "latin_hypercube",
    "load",
    "new_infections",
    "next_generation",
    "parameter_ranges",
    "population_balance",
    "prcc",
    "printed",
    "probability_r0_above_one",
    "r0",
    "r0_conditions",
    "r0_formula",
    "r0_map",
    "r0_samples",
    "read_series",
    "routh_hurwitz",
    "save",
    "sensitivity",
    "sensitivity_formula",
    "simulate",
    "sobol",
]
