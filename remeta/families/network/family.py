"""The declaration of network meta-analysis."""

from __future__ import annotations

from typing import get_args

from ...choices import NetworkMeasure
from ...family import Family, ReviewRules, SheetRules, deferred
from .options import OF_AN_ARM, REPORTED, NetworkOptions

NETWORK = Family(
    name="network",
    kind="network",
    summary="network meta-analysis of several treatments",
    model=deferred(__package__, "model.NetworkMetaRegression"),
    options=NetworkOptions,
    abilities=frozenset(
        {
            "moderators",
            "tau2",
            "subsets",
            "likelihood",
            "small-sample corrections",
            "satterthwaite",
            "posterior",
            "simulation",
        }
    ),
    refusal=" needs one effect of one comparison from each study, which a network does not have. "
    "Use comparisons(), split() or get_influence(), or fit the trials of one comparison alone.",
    sheet=SheetRules(
        columns=("var", "se", "cluster"),
        shared_options=("penalty", "lam", "tau2"),
        refuses=("null", "arms", "order", "funnel", "means", "orchard", "caterpillar"),
        measures=(*get_args(NetworkMeasure), *REPORTED),
        read=deferred(__package__, "sheet.read_network"),
        fit=deferred(__package__, "fitting.fit_network"),
        find_headers=deferred(__package__, "sheet.layout_of"),
        usable_options=deferred(__package__, "fitting.usable_options"),
        header_stems=OF_AN_ARM,
    ),
    estimands=deferred(__package__, "protocols.against_the_reference"),
    forest=deferred(__package__, "plot_forest.against_one_treatment"),
    plots={
        "graph": deferred(__package__, "plot_graph.plot_network"),
        "league": deferred(__package__, "plot_tables.plot_league"),
        "split": deferred(__package__, "plot_forest.plot_split"),
        "rankogram": deferred(__package__, "plot_tables.plot_rankogram"),
    },
    outline=deferred(__package__, "outline.NETWORK_OUTLINE"),
    review=ReviewRules(
        takes_empirical_prior=True,
        checks_common_effect=True,
        usual_model="network",
        gives_way=False,
    ),
)
