"""The methods, by the names that `--method` takes and that artifacts record."""

from cvcrc_cli.conformal.methods.base import Method
from cvcrc_cli.conformal.methods.cv import CrossValidation
from cvcrc_cli.conformal.methods.cv_plus import CvPlus
from cvcrc_cli.conformal.methods.split import Split

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (CrossValidation, Split, CvPlus)}
