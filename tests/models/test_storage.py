import io
import json
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, AwayFromZero, close, fit_by, meat_model

import remeta
from remeta.models import storage

SAVED = sorted(REFERENCE.glob("saved-format-*/*.pickle"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_released_format_opens(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    close(np.nan_to_num(remeta.load(path).summary_frame()), expected, 1e-8)


def test_format_1_opens_whole():
    median, ridge, filled = (
        remeta.load(REFERENCE / "saved-format-1" / f"{n}.pickle")
        for n in ("median", "ridge", "filled")
    )
    close(median.predict({"type": "p"}), median.fe_params.sum())
    close(ridge.predict({"ablat": 44}), ridge.fittedvalues["Aronson"])
    assert len(ridge.tuning.losses) == 100 and filled.n_filled == 1


def test_format_2_gains_the_scale_of_its_measure():
    counts = remeta.load(REFERENCE / "saved-format-2" / "counts.pickle")
    assert counts.effect_scale.name == "log odds ratio" and list(counts.arms) == ["Arm 1", "Arm 2"]


def test_format_3_keeps_what_a_fit_carries():
    res = remeta.load(REFERENCE / "saved-format-3" / "from-a-file.pickle")
    assert res.effect_scale.name == "risk ratio" and list(res.arms) == ["Coated", "Standard"]
    assert res.summary_frame().attrs["method"] == "integrated"
    assert "Subtotal" in [text.get_text() for text in remeta.plot_forest(res).axes[0].texts]


def test_the_current_format_has_fixtures():
    assert f"saved-format-{storage.FORMAT}" in {path.parent.name for path in SAVED}


def test_a_file_holds_plain_data_and_one_call(res):
    file = io.BytesIO()
    res.save(file)
    operations = [operation.name for operation, _, _ in pickletools.genops(file.getvalue())]
    assert operations.count("STACK_GLOBAL") == operations.count("REDUCE") == 1


@pytest.mark.parametrize(
    "name", ["ml", "dl", "fixed", "ridge", "ridge-tau", remeta.RidgePenalty(2), AwayFromZero()]
)
def test_a_round_trip(name, tmp_path):
    res = fit_by(meat_model(), name)
    res.save(tmp_path / "fit.pickle")
    loaded = type(res).load(tmp_path / "fit.pickle")
    pd.testing.assert_series_equal(loaded.params, res.params, check_exact=True)
    assert str(loaded.summary()) == str(res.summary())


def test_files_that_cannot_be_opened_say_why(res):
    newer = pickle.dumps(storage.Saved({**storage.dump(res.model), "format": 99}))
    for content, message in (
        (newer, "Upgrade remeta"),
        (b"y,var", "not a saved"),
        (pickle.dumps([1]), "holds a list"),
    ):
        with pytest.raises(remeta.DataError, match=message):
            remeta.load(io.BytesIO(content))
