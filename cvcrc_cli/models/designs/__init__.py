"""The fold designs, by the names that learners ask for and that artifacts record."""

from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import METHODS, CrossValidation, Method, Sizes
from cvcrc_cli.models.designs.bags import Bags
from cvcrc_cli.models.designs.base import Design
from cvcrc_cli.models.designs.prefit import Prefit, Rescaled
from cvcrc_cli.models.designs.refits import FewRefits, Refits
from cvcrc_cli.models.designs.trunk import Trunk

DESIGNS: dict[str, type[Design]] = {
    kind.name: kind for kind in (Refits, FewRefits, Bags, Trunk, Prefit, Rescaled)
}


def planned_method(sizes: Sizes, options: MethodOptions, budget: Budget) -> Method:
    """The method, on the folds of the first of the learner's designs that serves here."""
    layouts = ((name, DESIGNS[name].layout(sizes, options, budget)) for name in sizes.designs)
    method = next(METHODS[options.method](*layout, name) for name, layout in layouts if layout)
    if isinstance(method, CrossValidation) and options.folds == options.bound == "auto":
        return method.with_the_better_bound(budget)
    return method
