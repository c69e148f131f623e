import pytest

from tests.support import class_table

CLASSES = class_table(90).to_csv(index=False)


def test_the_column_before_the_segment_is_the_target_with_a_warning_that_names_both(cvcrc):
    result = cvcrc("calibrate - --segment y --model ridge -o m -q --json", stdin=CLASSES)
    assert result.json["targets"] == ["c"]
    assert "--target 'c'" in result.err and "--target 'y'" in result.err


@pytest.mark.parametrize(
    "line",
    [
        "calibrate - -o m --folds 10 --model logistic",
        "calibrate - -o m --folds 10 --model logistic --ignore c --ignore b --weight low=2",
        "compare - --folds 10 --model logistic --repeats 2",
    ],
)
def test_where_that_cannot_run_the_segment_is_the_target(cvcrc, line):
    found = cvcrc(f"{line} --segment y -j 1 --json", stdin=CLASSES).json
    told = cvcrc(f"{line} --segment y -j 1 --json -t y", stdin=CLASSES).json
    assert "was tried first, and failed" in found["warnings"].pop(0)
    assert found == told


def test_where_neither_can_the_first_failure_is_told(cvcrc):
    error = cvcrc("calibrate - --segment y --range 5: -o m", stdin=CLASSES, status=3).err
    assert "'c'" in error
