import base64
import html
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import Model, anesthesia_model, close, meat_model

import remeta

ATTACK = "<script>document.title='ran'</script> & 5% {{ 7*7 }} '''\"-->"


def report(res, folder, **options):
    return remeta.write_report(
        res, folder / "report.html", coverage_reps=20, reps=20, **options
    ).read_text(encoding="utf-8")


def rerun(page):
    names = {}
    exec(html.unescape(re.search(r'<pre id="script">(.*?)</pre>', page, re.DOTALL)[1]), names)
    return names["res"]


def test_the_report_is_whole_and_text_stays_text(meat, tmp_path):
    meat["type"] = meat.type.replace({"p": "p" + ATTACK})
    res = remeta.from_formula("logRR ~ type", meat, var="sigma2", labels=[ATTACK] * 16).fit(
        "median"
    )
    page = report(res, tmp_path, title=ATTACK, method="skovgaard", alpha=0.1)
    assert "<script" not in page and "{{ 7*7 }}" in page and "Not shown" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    pictures = [base64.b64decode(data) for data in re.findall(r'base64,([^"]+)', page)]
    assert len(pictures) == 8
    for picture in pictures:
        assert not [node for node in ElementTree.fromstring(picture).iter() if "script" in node.tag]
    for words in (
        "median bias-reduced likelihood (Kyriakou",
        "90% confidence",
        "Skovgaard method (Guolo 2012), based on the ML",
        "Guolo A (2012)",
    ):
        assert words in page
    assert str(rerun(page).summary()) == str(res.summary())


def other_fits():
    pupils, meat = remeta.datasets.load("open_education"), meat_model()
    return {
        "moments": (meat.fit_moments("pm"), "Paule and Mandel"),
        "ridge": (meat.fit_ridge("tau"), "tau = 0"),
        "cluster": (
            meat.fit(cov_type="cluster", cov_kwds={"groups": np.arange(16) % 8}),
            "8 clusters",
        ),
        "one study": (Model([0.1], var=[0.2]).fit_fixed(), "fixed at 0"),
        "two studies": (Model([0.1, 0.9], se=[0.2, 0.3]).fit("median"), "2 studies"),
        "bivariate": (
            remeta.BivariateLikelihoodMetaRegression(
                pupils.d, var=2 / pupils.n1, df=pupils.n1, jacobian=True
            ).fit(),
            "with Jacobian",
        ),
        "stabilized": (
            remeta.VarianceStabilizedMetaRegression.from_formula(
                "d ~ grade", pupils, n1="n1", n2="n2"
            ).fit(),
            "Malloy",
        ),
    }


@pytest.mark.filterwarnings("ignore::remeta.InferenceWarning")
@pytest.mark.parametrize("name", other_fits())
def test_other_fits_are_described_and_repeated(name, tmp_path):
    res, words = other_fits()[name]
    page = report(res, tmp_path)
    assert words in page.partition('id="methods"')[2]
    again = rerun(page)
    close([again.params, again.bse], [res.params, res.bse])


def test_only_an_earlier_report_is_replaced(tmp_path):
    res = anesthesia_model().fit()
    (tmp_path / "report.html").write_text("my notes")
    with pytest.raises(remeta.DataError, match="overwrite=True"):
        report(res, tmp_path)
    assert report(res, tmp_path, overwrite=True) != report(res, tmp_path, title="Second")


def test_a_missing_extra_is_named(res, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match="'report' extra"):
        report(res, tmp_path)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_in_a_browser(meat, tmp_path):
    report(
        remeta.from_formula("logRR ~ type", meat, var="sigma2", labels=[ATTACK] * 16).fit(),
        tmp_path,
    )
    (tmp_path / "frames.html").write_text(
        "<iframe src=report.html width=360></iframe><iframe src=report.html "
        "width=1200></iframe><script>"
        "onload = () => document.body.append([0, 1].map(i => frames[i].document).map(d => [d.title,"
        "d.documentElement.scrollWidth <= d.documentElement.clientWidth,"
        "[...d.images].every(i => i.naturalWidth > 0)]).join())</script>"
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    )
    flags += "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frames.html").as_uri(),
    ]
    assert "Meta-analysis,true,true,Meta-analysis,true,true" in subprocess.check_output(
        command, text=True, timeout=120
    )
