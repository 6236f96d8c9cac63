import warnings

import pytest

from csmc_gym.base.notes import Note, collected_notes, note


def test_a_note_warns_once_at_the_users_line_and_reaches_every_collector():
    with pytest.warns(Note, match="First|Second") as caught, collected_notes() as outer:
        note("First.")
        with collected_notes() as inner:
            note("First.")
            note("Second.")
    assert outer == inner == [str(warning.message) for warning in caught] == ["First.", "Second."]
    assert {warning.filename for warning in caught} == {__file__}


def test_a_silenced_note_is_still_collected():
    with warnings.catch_warnings(), collected_notes() as notes:
        warnings.simplefilter("ignore")
        note("Kept.")
    assert notes == ["Kept."]
