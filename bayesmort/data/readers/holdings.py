"""Which populations the blocks are for, and which of their quantities make a data set."""

from collections import defaultdict
from collections.abc import Sequence

from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.derivation import RECIPES
from bayesmort.data.readers.labels import parse_heading
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.vocabulary import DESCRIPTIONS, is_total
from bayesmort.data.selection import Selection, listing, require_present
from bayesmort.errors import DataError

Population = tuple[str, str]
Holdings = dict[Population, dict[str, list[Block]]]


def choose_populations(
    blocks: Sequence[Block], other_regions: Sequence[str], asked: Selection, source: str, remarks: list[str]
) -> Holdings:
    """The blocks of each selected population, by quantity.

    Data that names no region or sex takes the one that its companions have, or the one asked for.
    """
    fallback = {}
    for part, wanted, default in (("region", asked.regions, "all"), ("sex", asked.sexes, "total")):
        stated = {getattr(block, part) for block in blocks} - {None}
        unstated = {block.quantity for block in blocks if getattr(block, part) is None}
        companions = not unstated & {block.quantity for block in blocks if getattr(block, part)}
        candidates = stated if len(stated) == 1 else set(filter(is_total, stated))
        if unstated and len(candidates) == 1 and companions:
            fallback[part] = candidates.pop()
            remarks.append(f"{source}: the values that name no {part} were taken to be for {fallback[part]}.")
        elif len(wanted) == 1 and not stated and not (part == "region" and other_regions):
            fallback[part] = wanted[0]
        else:
            fallback[part] = default
    holdings: Holdings = defaultdict(lambda: defaultdict(list))
    spellings: dict[str, str] = {}
    for block in blocks:
        region = block.region or fallback["region"]
        spelled = spellings.setdefault(region.casefold(), region)
        if spelled != region:
            remarks.append(f"{source}: {region} and {spelled} were taken to be one region.")
        holdings[spelled, block.sex or fallback["sex"]][block.quantity].append(block)

    present = sorted({region for region, _ in holdings} | set(other_regions))
    chosen = []
    for region in asked.chosen_regions(present, source):
        sexes = [sex for sex in ("female", "male", "total") if (region, sex) in holdings]
        if asked.regions:
            require_present(asked.sexes, sexes, "sex", f"{region} in {source}")
        wanted = asked.sexes or tuple(sexes)
        if not asked.sexes and len(sexes) == 3:
            # The total would count everyone twice, so it is taken only if the sexes cannot be modelled.
            usable = [sex for sex in sexes if any(set(own) <= set(holdings[region, sex]) for own in RECIPES)]
            wanted = ("total",) if usable == ["total"] else ("female", "male")
            if usable == ["total"]:
                remarks.append(
                    f"{source}: only the total of the sexes has all that a model needs, and was read."
                )
        chosen += [(region, sex) for sex in sexes if sex in wanted]
    require_present(asked.sexes, sorted({sex for _, sex in holdings}), "sex", source)
    return {population: holdings[population] for population in chosen}


def choose_recipe(
    holdings: Holdings, options: ReadOptions, source: str, remarks: list[str]
) -> tuple[tuple[str, ...], Holdings]:
    """The best recipe and the populations that have its quantities. The recipe is empty if none has any."""
    named = {parse_heading(role).quantity for role in options.columns}
    # A column that the user names is used where any recipe can use it, and a rate then stands alone.
    ranked = sorted(
        RECIPES,
        key=lambda recipe: (-len(named & set(recipe)), recipe == ("m", "q") and len(named & {"m", "q"}) == 1),
    )
    for recipe in ranked:
        complete = {population: held for population, held in holdings.items() if set(recipe) <= set(held)}
        if not complete:
            continue
        if lacking := {
            population: held for population, held in holdings.items() if population not in complete
        }:
            needed = " and ".join(DESCRIPTIONS[quantity] for quantity in recipe)
            if options.selection.regions or {region for region, _ in lacking} & {
                region for region, _ in complete
            }:
                raise DataError(
                    f"{source} holds {describe(lacking)}, where the others have {needed}. Add what is "
                    "missing, or select with --region and --sex."
                )
            remarks.append(f"Left out populations without {needed}: there are {describe(lacking)}.")
        return recipe, complete
    return (), holdings


def describe(holdings: Holdings) -> str:
    """Which quantities there are for which populations."""
    kinds = defaultdict(list)
    for population, held in holdings.items():
        kinds[" and ".join(DESCRIPTIONS[quantity] for quantity in held)].append(" ".join(population))
    return "; ".join(f"only {kind} for {listing(names, 4)}" for kind, names in kinds.items())
