"""The report's chapters on the lasting terms."""

from collections.abc import Callable, Iterator

from parsinv.data.design.components import years_of
from parsinv.report.chapters.estimates import signal_units
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.lasting import trend_span
from parsinv.results.predictions.site_effects import site_components, site_effects
from parsinv.study import Study

_SITES = 20  # The oddest, in half a page.
_NORMAL_YEARS = 30  # The length of a climate normal.


def lasting_chapters(
    study: Study, fit: Fitted, drawn: Callable[[str, str], Picture]
) -> Iterator[Chapter]:
    if not fit.has_field and fit.unknowns and not fit.unknowns.on_sites.all():
        caption = "What the effects leave of the pattern. Its sd is that with the overall level."
        yield Chapter("Spatial random field", pictures=[drawn("field", caption)])
    if not fit.data.spatial:
        yield _climate(study, fit, drawn)
    if study.model.has_site_effects:
        yield _sites(fit)


def _climate(study: Study, fit: Fitted, drawn: Callable[[str, str], Picture]) -> Chapter:
    pictures = [
        drawn("climate", "The fixed effects and the surfaces, averaged over the data's times."),
    ]
    if study.model.has_trend:
        caption = f"The change in the lasting climate per {trend_span(fit)[1]}."
        pictures.append(drawn("trend", caption))
    text = "lasting.nc has these maps on a grid. They leave out what is peculiar to a site."
    if fit.scale().linked:
        text += (
            f" They are on the {fit.scale().link_axis}, where the terms add up. Undoing the link "
            "gives a typical time, not the mean over times."
        )
    if 0 < years_of(fit.projected.times, fit.data.clock) < _NORMAL_YEARS - 1:
        text += " They describe the data's own period, which is too short for a climate normal."
    return Chapter("Climate", text, pictures=pictures)


def _sites(fit: Fitted) -> Chapter:
    sites, term = site_effects(fit), next(iter(site_components(fit)))
    place = ["lon", "lat"] if fit.data.sites.geographic else ["x", "y"]
    units = signal_units(fit)
    units = f" ({units})" if units and term == "site" else ""
    named = ["name"] if "name" in sites else []
    table = [["Site", *map(str.title, named), *place, f"Mean{units}", f"sd{units}", "Values"]]
    for site, row in sites.head(_SITES).iterrows():
        where = [f"{row[axis]:.7g}" for axis in place]
        effect = [f"{row['mean']:+.3g}", f"{row['sd']:.2g}", f"{row['count']:,.0f}"]
        table.append([str(site), *row[named], *where, *effect])
    text = (
        f"The term {term} at the {len(table) - 1} oddest of {len(sites):,} sites, by |mean| / sd. "
        "A large effect may be a microclimate, a faulty instrument, or a wrong position or "
        "height. site_effects.csv has every site."
    )
    return Chapter("Site effects", text, [table])
