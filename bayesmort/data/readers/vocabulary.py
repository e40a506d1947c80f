"""The words that tables use for their keys, quantities, sexes and scales, in the main European languages."""

import re

from bayesmort.data.words import SEXES, compact, meanings, plain

KEYS = meanings(
    region="region, pop name, geo, location, regione, territorio, ccaa, state, country, country code, cntry,"
    "country name, area, ref area, entity, geopolitical entity reporting, pays, "
    "paese, pais, land, bundesland,"
    "regio, regiao, comunidad autonoma, provincia, province, county, departement, "
    "kraj, omrade, iso3, iso3 code",
    sex="sex, gender, sexe, sesso, sexo, geschlecht, geslacht, kon, koen, kjonn, sukupuoli, plec, sex code",
    age="age, ages, age grp, age group, age class, single year ages, "
    "five year age groups, ten year age groups,"
    "age years, age in years, age x, age grp start, age start, eta, eta anni, edad, "
    "idade, alter, altersgruppe,"
    "altersjahre, leeftijd, alder, ika, wiek, classe di eta, groupe d age, grupo de edad, x",
    year="year, years, time period, time, period, periods, calendar year, yr, annee, anno, ano, anio, jahr,"
    "jaar, ar, aar, vuosi, rok, periode, periodo, perioden, tid, year code, date, t",
    width="age width, age grp span",
    span="year step",
    open="open interval, open age",
    measure="indic de, measure, indicator, variable, quantity",
    exposure_type="exposure type",
    subannual="week, month, quarter",
)
QUANTITIES = meanings(
    deaths="deaths, death, death count, death counts, dxt, dx, d, deces, decessi, morti, "
    "defunciones, muertes,"
    "fallecidos, obitos, mortes, todesfalle, sterbefalle, todesfaelle, sterbefaelle, gestorbene, tote,"
    "overledenen, sterfte, sterfgevallen, doda, dode, dodsfall, kuolleet, zgony",
    exposure="exposure, exposures, exposure to risk, exposed to risk, central exposure, ext, e, expo, expos,"
    "person years, pyrs, py, exposition, esposizione, esposti, esposti al rischio, exposicion, expuestos,"
    "exposicao, personenjahre, blootstelling, risktid, mean population, mean popuation, average population,"
    "population moyenne, popolazione media, poblacion media, mittlere bevolkerung, medelfolkmangd",
    initial="initial exposure, initial exposures",
    population="population, pop, mid year population, popolazione, poblacion, populacao, bevolkerung,"
    "bevoelkerung, einwohner, bevolking, befolkning, folkmangd, vaesto, ludnosc",
    january="january population, population 1 january, population on 1 january, population january",
    m="m, mx, nmx, mxt, rate, rates, death rate, death rates, mortality rate, mortality, central death rate,"
    "crude rate, taux, taux de mortalite, tasso, tasso di mortalita, tasa, tasa de mortalidad,"
    "taxa de mortalidade, sterberate, sterbeziffer",
    q="q, qx, nqx, qxt, prob death, probability of dying, probability of death, death probability,"
    "probabilita di morte, quotient de mortalite, quotients de mortalite, probabilidad de muerte,"
    "riesgo de muerte, probabilidade de morte, sterbewahrscheinlichkeit, sterftekans, dodsrisk, dodsrisker",
    dx="ndx, number dying",
    lx="lx, l, survivors, living at age, sopravviventi, survivants, supervivientes, uberlebende",
    Lx="nlx, py lived, anni vissuti",
    ex="ex, life expectancy, lifexp, speranza di vita, esperance de vie, esperanza de vida, lebenserwartung",
    value="value, values, obs value, count, valeur, valore, valor, wert",
)
_NO_GROUP = meanings(
    unknown="unk, unknown, not stated, ns, inconnu, unbekannt, desconocido, no consta, non indicato",
    total="tot, all ages, tous ages, todas las edades, sum, subtotal, grand total, summe",
)
# In order of precedence: "death rates" is not "deaths", and "Total Population, Deaths" is not a population.
_TITLES = {
    "ex": r"life expectanc|mlexpec|\be0 ?per",
    "q": r"\bn?qxt?\b|probabili\w+ (of|di|de) (d|m)|death probabilit|quotients? de mortalite|sterbewahrsch",
    "m": r"\bn?mxt?\b|\brates?\b|\b(taux|tass[oi]|tasas?) d[ei] mortali",
    "exposure": r"\bexpos|\bext\b|\besposi|\besposti|person years|(mean|average) population",
    "deaths": r"\b(deaths?|dxt?|magec|deces|decessi|morti|defunciones|obitos|(sterbe|todes)falle)\b",
    "january": r"population size|pjan|\b1(st|er)? ?(january|janvier|gennaio|januar|de enero)|january (1|pop)",
    "population": r"\b(population(?! division| prospects)|pop|"
    r"popolazione|poblacion|populacao|bevolkerung|bevolking)\b",
}
_PER = r"\b(?:per|pour|por|je|pro|x) ?"
_SCALES = {
    rf"{_PER}100 ?(?:000|k)\b": 1e5,
    rf"{_PER}10 ?000\b": 1e4,
    rf"{_PER}(?:1 ?000(?! ?\d)|mille|mil|thousand)\b|\bpromille\b": 1e3,
    rf"{_PER}(?:1 ?000 ?000|million)\b|\b(?:in )?millions\b": 1e6,
    rf"{_PER}(?:100|cent)\b": 1e2,
    r"\b(?:in |en )?(?:thousands|milliers|migliaia|miles|tausend|000s)\b|\bin 1 ?000\b": 1e3,
}


def is_total_or_unknown(text: str) -> bool:
    word = compact(text)
    return word in _NO_GROUP or SEXES.get(word) == "total"


def sex_in(prose: str) -> str | None:
    """The one sex that a title or a name mentions."""
    found = {SEXES[word] for word in plain(prose).split() if word in SEXES and word not in ("all", "man")}
    found = found - {"total"} or found
    return found.pop() if len(found) == 1 else None


def quantity_in(prose: str) -> str | None:
    """The quantity that a title or a name mentions."""
    words = plain(prose)
    found = [quantity for quantity, pattern in _TITLES.items() if re.search(pattern, words)]
    if {"deaths", "exposure"} <= set(found):
        return None
    return found[0] if found else None


def split_scale(words: str) -> tuple[str, float | None]:
    """Take 'per mille' or 'thousands' out of plain words."""
    for pattern, scale in _SCALES.items():
        rest, found = re.subn(pattern, "", words)
        if found:
            return rest, scale
    return words, None


def is_rate_scale(words: str) -> bool:
    """Whether the scale in plain words is 'per so many' rather than 'in thousands'."""
    return re.search(rf"{_PER}(?:10|1 0|mil|thousand|cent)|promille", words) is not None
