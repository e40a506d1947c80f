"""Which populations the blocks are for, and which of their quantities make a data set."""

from collections import defaultdict
from collections.abc import Sequence

from bayesmort.data.selection import listing, require_present
from bayesmort.errors import DataError
from bayesmort.readers.derivation import COMBINATIONS
from bayesmort.readers.options import Request
from bayesmort.readers.recipes.blocks import ValueBlock
from bayesmort.readers.spelling.labels import one_spelling
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS, is_total

Population = tuple[str, str]
Holdings = dict[Population, dict[str, list[ValueBlock]]]


def choose_populations(
    blocks: Sequence[ValueBlock], other_regions: Sequence[str], request: Request
) -> Holdings:
    """The blocks of each selected population, by quantity.

    Data that names no region or sex takes the one that its companions have, or the one asked for.
    """
    asked, source, remarks = request.options.selection, request.source, request.remarks
    fallback = {}
    for part, wanted, default in (("region", asked.regions, "all"), ("sex", asked.sexes, "total")):
        said = {(b.heading.sex if part == "sex" else b.heading.group, b.quantity) for b in blocks}
        stated = {name for name, _ in said if name}
        unstated = {quantity for name, quantity in said if not name}
        companions = not unstated & {quantity for name, quantity in said if name}
        candidates = stated if len(stated) == 1 else set(filter(is_total, stated))
        if unstated and len(candidates) == 1 and companions:
            fallback[part] = candidates.pop()
            remarks.append(f"{source}: the values that name no {part} were taken to be for {fallback[part]}.")
        elif len(wanted) == 1 and not stated and not (part == "region" and other_regions):
            fallback[part] = wanted[0]
        else:
            fallback[part] = default
    holdings: Holdings = defaultdict(lambda: defaultdict(list))
    regions = [block.heading.group or fallback["region"] for block in blocks]
    spelled = one_spelling(regions, source, remarks)
    for block, region in zip(blocks, regions, strict=True):
        holdings[spelled[region], block.heading.sex or fallback["sex"]][block.quantity].append(block)

    present = sorted({region for region, _ in holdings} | set(other_regions))
    chosen = []
    for region in asked.chosen_regions(present, source):
        sexes = [sex for sex in ("female", "male", "total") if (region, sex) in holdings]
        if asked.regions:
            require_present(asked.sexes, sexes, "sex", f"{region} in {source}")
        wanted = asked.sexes or tuple(sexes)
        if not asked.sexes and len(sexes) == 3:
            # The total would count everyone twice, so it is taken only if the sexes cannot be modelled.
            held = {sex: set(holdings[region, sex]) for sex in sexes}
            usable = [sex for sex in sexes if any(set(own) <= held[sex] for own in COMBINATIONS)]
            wanted = ("total",) if usable == ["total"] else ("female", "male")
            if usable == ["total"]:
                found = "only the total of the sexes has all that a model needs"
                remarks.append(f"{source}: {found}, and was read.")
        chosen += [(region, sex) for sex in sexes if sex in wanted]
    require_present(asked.sexes, sorted({sex for _, sex in holdings}), "sex", source)
    return {population: holdings[population] for population in chosen}


def choose_combination(holdings: Holdings, request: Request) -> tuple[tuple[str, ...], Holdings]:
    """The best quantities that make a data set, if any, and the populations that have them."""
    source, options, remarks = request
    blocks = (own[0] for held in holdings.values() for own in held.values())
    named = {quantity for block in blocks for quantity in block.table.recipe.prefer or ()}
    # A column that the user names is used where any combination can use it, and a rate then stands alone.
    best = [own for own in COMBINATIONS if own != ("m", "q") or len(named & {"m", "q"}) != 1]
    ranked = sorted(best, key=lambda combination: -len(named & set(combination)))
    for combination in [*ranked, ("dx",)]:
        complete = {own: held for own, held in holdings.items() if set(combination) <= set(held)}
        if not complete:
            continue
        lacking = {population: held for population, held in holdings.items() if population not in complete}
        if lacking:
            needed = " and ".join(DESCRIPTIONS[quantity] for quantity in combination)
            half_complete = {region for region, _ in lacking} & {region for region, _ in complete}
            if options.selection.regions or half_complete:
                cause = f"{source} holds {describe(lacking)}, where the others have {needed}."
                raise DataError(f"{cause} Add what is missing, or select with --region and --sex.")
            remarks.append(f"Left out populations without {needed}: there are {describe(lacking)}.")
        return combination, complete
    return (), holdings


def describe(holdings: Holdings) -> str:
    """Which quantities there are for which populations."""
    kinds = defaultdict(list)
    for population, held in holdings.items():
        kind = " and ".join(DESCRIPTIONS.get(quantity, quantity) for quantity in held)
        kinds[kind].append(" ".join(population))
    return "; ".join(f"only {kind} for {listing(names, 4)}" for kind, names in kinds.items())
