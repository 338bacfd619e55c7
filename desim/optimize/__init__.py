"""Optimisation by the cross-entropy method."""

from desim.optimize._best_parameters import Optimum, best_parameters
from desim.optimize._discrete import BernoulliFamily, CategoricalFamily, MallowsFamily
from desim.optimize._family import Family
from desim.optimize._normal import NormalFamily
from desim.optimize._result import History, SearchResult
from desim.optimize._search import maximize, minimize
from desim.optimize._tours import TourFamily

__all__ = [
    "BernoulliFamily",
    "CategoricalFamily",
    "Family",
    "History",
    "MallowsFamily",
    "NormalFamily",
    "Optimum",
    "SearchResult",
    "TourFamily",
    "best_parameters",
    "maximize",
    "minimize",
]
