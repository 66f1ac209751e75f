"""What a term's flags `must_fit` and `needs_fine_grid` mean to the rest of the core.

Near-exact data, such as the positions of multiple images, are reproduced by any good map, where
galaxy shapes are only averaged. No other core module reads the two flags.
"""

from collections.abc import Iterable

from lensframe.arrays import Floats
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.link import Link
from lensframe.fit.objective.problem import Problem


def is_near_exact(term: LikelihoodTerm) -> bool:
    """Whether any good map reproduces the term's data, with a goodness of fit of 1 or below."""
    return term.must_fit


def near_exact_links(problem: Problem) -> tuple[Link, ...]:
    """The links of the near-exact terms."""
    return tuple(link for link in problem.links if is_near_exact(link.term))


def noisy_links(problem: Problem) -> tuple[Link, ...]:
    """The links of all other terms, whose data a map only averages."""
    return tuple(link for link in problem.links if not is_near_exact(link.term))


def misfit(problem: Problem, unknowns: Floats) -> float:
    """The worst goodness of fit among the near-exact terms; 0 if there are none."""
    links = near_exact_links(problem)
    return max((link.term.goodness_of_fit(link.lensing(unknowns)) for link in links), default=0)


def is_read_after_galaxies(term: LikelihoodTerm) -> bool:
    """Whether the term is set up last, once the galaxies have defined the plane and the field."""
    return term.needs_fine_grid


def refines_grid(term: LikelihoodTerm) -> bool:
    """Whether a geometry should put smaller cells around the term's points."""
    return term.needs_fine_grid


def wants_strong_lensing_defaults(terms: Iterable[LikelihoodTerm]) -> bool:
    """Whether the default regularizer and geometry are those for a cluster's core."""
    return any(term.needs_fine_grid for term in terms)


def may_hold_images(term: LikelihoodTerm) -> bool:
    """Whether the term can be one of multiple images. Only its report says whether it is."""
    return term.needs_fine_grid
