"""The declaration of network meta-analysis."""

from __future__ import annotations

from dataclasses import replace
from typing import get_args

from ...choices import NetworkMeasure
from ...family import Family, ReviewRules, SheetRules, deferred
from ...messages import ForModels, Message, Option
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
        refuses=("null", "arms", "order", "means", "orchard", "caterpillar"),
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
    tables={
        "contributions": deferred(__package__, "tables.requested_contributions"),
        "cinema": deferred(__package__, "tables.requested_cinema"),
    },
    funnel=deferred(__package__, "funnel.adjusted_points"),
    outline=deferred(__package__, "outline.NETWORK_OUTLINE"),
    review=ReviewRules(
        takes_empirical_prior=True,
        checks_common_effect=True,
        usual_model="network",
        gives_way=False,
    ),
)


MANTEL_HAENSZEL_NETWORK = replace(
    NETWORK,
    name="network-mh",
    kind="network-mantel-haenszel",
    summary="the Mantel-Haenszel network of common odds ratios, for rare events",
    model=deferred(__package__, "mantel_haenszel.MantelHaenszelNetwork"),
    abilities=frozenset(),
    refusal=Message(
        " is not for a Mantel-Haenszel network, which pools each design by itself. Use ",
        ForModels("fit()", Option("model", "network")),
        ".",
    ),
    sheet=replace(
        NETWORK.sheet,
        columns=(),
        shared_options=(),
        refuses=(*NETWORK.sheet.refuses, "funnel"),
        measures=("or",),
        takes_raw_data=True,
        fit=deferred(__package__, "fitting.fit_mantel_haenszel"),
    ),
    funnel=None,
    review=ReviewRules(gives_way=False),
)
