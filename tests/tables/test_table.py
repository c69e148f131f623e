import pyarrow as pa
import pytest

from cvcrc_cli import ReadOptions
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.tables.sources.opening import open_table


@pytest.mark.parametrize("keeps_notes", [False, True])
@pytest.mark.parametrize("keeps_spellings", [False, True])
def test_a_trial_reading_leaves_only_what_it_keeps(keeps_notes, keeps_spellings):
    notes = Notes(["before"])
    with open_table(pa.table({"a": ["1,5"]}), ReadOptions(), notes) as table:
        with pytest.raises(ValueError), table.trial() as trial:
            table.notes.assume("on trial")
            table.settle("a", decimal=",")
            trial.keeps_notes, trial.keeps_spellings = keeps_notes, keeps_spellings
            raise ValueError
        assert table.notes is notes
        assert notes.assumptions == ["before", "on trial"][: 1 + keeps_notes]
        assert table.spelling("a").decimal == ("," if keeps_spellings else None)
