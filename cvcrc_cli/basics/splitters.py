"""scikit-learn's splitters, given as folds. The guarantee needs folds that are drawn here."""

from typing import Any

from cvcrc_cli.basics.errors import OptionError

_EQUIVALENTS = {
    "Group": "Give each row's group with --group, and the number with --folds.",
    "Time": "For rows in time order, use --time COL.",
    "Predefined": "Put each row's fold in a column, and use --fold-column COL.",
    "Shuffle": "For one random split, use --method split.",
    "Stratified": "Give the number with --folds. For balanced classes, name y in --segment.",
    "LeaveOneOut": "Use --folds loo.",
}
"""By a word in the splitter's name. The first that fits is given."""


def folds_of(splitter: Any) -> int:
    """A plain `KFold`'s number of folds. Any other splitter is refused with our way to do that."""
    name = type(splitter).__name__
    if name == "KFold":
        return int(splitter.get_n_splits())
    fixes = (fix for word, fix in _EQUIVALENTS.items() if word in name)
    raise OptionError(
        f"A {name} cannot make the folds, since the guarantee needs equal ones drawn at random.",
        next(fixes, "Give their number, as in --folds 10."),
    )
