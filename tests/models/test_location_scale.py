"""Moderators of the variance, against metafor and a direct search."""

import json

import numpy as np
import pytest
from helpers import REFERENCE, close
from scipy import stats

import remeta

METAFOR = json.loads((REFERENCE / "ecology.json").read_text())["scale"]
MEAT, SCHOOLS = map(remeta.datasets.load, ("meat", "schools"))


def of_meat(scale="~ type", data=MEAT):
    return remeta.from_formula("logRR ~ type", data, var="sigma2", scale=scale)


def of_schools(scale):
    return remeta.from_formula("effect ~ 1", SCHOOLS, var="var", scale=scale)


@pytest.mark.parametrize("penalty", METAFOR)
def test_metafor_agrees(penalty):
    res = (of_meat() if penalty == "reml" else of_schools("~ I(year - 1990)")).fit(penalty)
    close(res.params, METAFOR[penalty]["params"], atol=1e-5)
    close(res.bse, METAFOR[penalty]["se"], rtol=1e-4)
    close(res.conf_int().iloc[-1], METAFOR[penalty]["last_limits"], atol=1e-4)


@pytest.mark.parametrize("penalty", ["reml", "ml"])
def test_without_moderators_it_is_the_main_model(penalty):
    res = of_meat("~ 1").fit(penalty)
    main = remeta.from_formula("logRR ~ type", MEAT, var="sigma2").fit(penalty)
    close([res.tau2, res.llf, res.i2], [main.tau2, main.llf, main.i2])
    close(res.conf_int(method="profile")[:2], main.conf_int(method="profile")[:2], atol=1e-7)
    close(np.exp(res.conf_int().iloc[-1]), main.tau2_conf_int(), rtol=1e-5)


def test_a_variance_for_each_level_is_that_of_its_own_studies():
    res = of_meat().fit()
    new = {"type": ["non-p", "p"]}
    variances, predicted = res.tau2_at(new), res.get_prediction(new).conf_int(obs=True)
    for j, level in enumerate(new["type"]):
        own = remeta.from_formula("logRR ~ 1", MEAT[MEAT.type == level], var="sigma2").fit()
        close(variances.iloc[j], [own.tau2, *own.tau2_conf_int()], rtol=1e-5)
        half = stats.t.isf(0.025, 13) * np.sqrt(own.tau2 + own.bse.iloc[0] ** 2)
        close(np.ptp(predicted[j]), 2 * half, rtol=1e-5)
    close(res.scale_test().statistic, 2 * (res.llf - of_meat("~ 1").fit().llf))


def test_the_origin_and_the_unit_of_a_moderator_do_not_matter():
    raw, centred = (of_schools(f"~ {x}").fit() for x in ("year", "I((year - 1990) / 10)"))
    close(10 * raw.conf_int().iloc[-1], centred.conf_int().iloc[-1], rtol=1e-5)
    close(raw.conf_int(method="profile").iloc[0], centred.conf_int(method="profile").iloc[0])


def test_a_variance_of_zero_is_said_and_has_an_upper_limit():
    data = MEAT.assign(logRR=MEAT.logRR.where(MEAT.type == "p", 0.1))
    with pytest.warns(remeta.InferenceWarning, match="estimated at 0"):
        res = of_meat(data=data).fit()
    own = remeta.from_formula("logRR ~ 1", data[data.type != "p"], var="sigma2").fit()
    close(res.tau2_at({"type": "non-p"}).iloc[0, 1:], own.tau2_conf_int(), rtol=1e-4)
    assert res.conf_int().iloc[-1, 1] == np.inf


def test_a_study_without_the_scale_s_moderator_is_named():
    data = MEAT.assign(size=np.where(MEAT.index == 3, np.nan, MEAT.index % 2))
    with pytest.warns(remeta.DataWarning, match="row 3.*size"):
        res = of_meat("~ size", data).fit()
    close(
        res.params,
        remeta.fit_file(data.dropna(), "logRR ~ type", var="sigma2", scale="~ size").params,
    )
