"""The words that tables use for their keys, quantities and scales, in the main European languages."""

import re

from bayesmort.data.words import SEXES, compact, meanings, plain

KEYS = meanings(
    region="region, pop name, geo, location, region subregion country or area, regione, territorio, ccaa,"
    "state, country, country code, cntry, country name, country or area, area, ref area, entity,"
    "geopolitical entity reporting, pays, paese, pais, land, bundesland, regio, regiao, comunidad autonoma,"
    "comunidades y ciudades autonomas, provincia, provincias, province, county, departement, kraj, omrade,"
    "kanton, canton, municipality, kommun, kommune, alue, iso3, iso3 code",
    sex="sex, gender, sexe, sesso, sexo, geschlecht, geslacht, kon, koen, kjonn, sukupuoli, plec, kyn,"
    "pohlavi, sugu, sex code",
    age="age, ages, age grp, age group, age class, single year ages, five year age groups,"
    "ten year age groups, age years, age in years, age x, age grp start, age start, eta, eta anni, edad,"
    "idade, alter, altersgruppe, altersjahre, leeftijd, alder, ika, wiek, aldur, vek, vanus, classe di eta,"
    "groupe d age, grupo de edad, x",
    year="year, years, time period, time, period, periods, calendar year, yr, annee, anno, ano, anio, jahr,"
    "jaar, ar, aar, vuosi, rok, aasta, periode, periodo, perioden, tid, zeit, stichtag, ref date, year code,"
    "date, t",
    width="age width, age grp span, age span, age int",
    span="year step",
    open="open interval, open age",
    cohort="cohort, birth year, year of birth, yob, lexis, triangle, lexis triangle, geburtsjahr,"
    "annee de naissance",
    measure="indic de, measure, indicator, variable, quantity",
    exposure_type="exposure type",
    subannual="week, month, quarter",
)
QUANTITIES = meanings(
    deaths="deaths, death, death count, death counts, dxt, dx, d, deces, decessi, morti, defunciones,"
    "muertes, fallecidos, obitos, mortes, todesfalle, sterbefalle, todesfaelle, sterbefaelle, gestorbene,"
    "tote, overledenen, sterfte, sterfgevallen, doda, dode, dodsfall, kuolleet, zgony",
    exposure="exposure, exposures, exposure to risk, exposed to risk, central exposure, ext, e, expo, expos,"
    "person years, pyrs, py, exposition, esposizione, esposti, esposti al rischio, exposicion, expuestos,"
    "exposicao, personenjahre, blootstelling, risktid, mean population, mean popuation, average population,"
    "population moyenne, popolazione media, poblacion media, mittlere bevolkerung, medelfolkmangd",
    initial="initial exposure, initial exposures",
    population="population, pop, mid year population, popolazione, poblacion, populacao, bevolkerung,"
    "bevoelkerung, bevolkerungsstand, einwohner, bevolking, befolkning, folkmangd, vaesto, ludnosc",
    january="january population, population 1 january, population on 1 january, population january",
    december="december population, population 31 december, population on 31 december, population 31 dec,"
    "population december, year end population",
    m="m, mx, nmx, mxt, mxn, rate, rates, death rate, death rates, mortality rate, mortality,"
    "central death rate, crude rate, taux, taux de mortalite, tasso, tasso di mortalita, tasa,"
    "tasa de mortalidad, taxa de mortalidade, sterberate, sterbeziffer",
    q="q, qx, nqx, qxt, qxn, qxx1, prob death, probability of dying, probability of death,"
    "death probability, probabilita di morte, quotient de mortalite, quotients de mortalite,"
    "probabilidad de muerte, riesgo de muerte, probabilidade de morte, sterbewahrscheinlichkeit,"
    "sterftekans, dodsrisk, dodsrisker",
    p="px, npx, survival probability, probability of surviving, uberlebenswahrscheinlichkeit",
    dx="ndx, dxn, number dying",
    lx="lx, l, survivors, living at age, number surviving, sopravviventi, survivants, supervivientes,"
    "uberlebende",
    Lx="nlx, lxn, py lived, person years lived, anni vissuti",
    ex="ex, life expectancy, expectation of life, lifexp, speranza di vita, esperance de vie,"
    "esperanza de vida, lebenserwartung",
    value="value, values, obs value, count, number, anzahl, valeur, valore, valor, wert",
)
RATES = ("m", "q", "p")
STOCKS = ("population", "january", "december")
EXPOSURES = ("exposure", "initial", *STOCKS)
COUNTS = ("deaths", *EXPOSURES)
DESCRIPTIONS = {
    "deaths": "deaths",
    "exposure": "exposures",
    "initial": "initial exposures",
    "population": "population counts",
    "january": "1 January population counts",
    "december": "31 December population counts",
    "m": "death rates",
    "q": "death probabilities",
    "p": "survival probabilities",
    "lx": "life-table survivors",
    "dx": "life-table deaths",
    "Lx": "life-table person-years",
    "ex": "life expectancies",
}
_TOTALS = {"tot", "sum", "subtotal", "summe", "tous", "toutes", "todas", "todos", "alle", "tutte", "tutti"}
_TOTALS |= {word for word, sex in SEXES.items() if sex == "total"} - {"persons", "unisex"}
_UNKNOWNS = meanings(
    unknown="unk, unknown, not stated, not specified, unspecified, ns, inconnu, unbekannt, desconocido,"
    "no consta, non indicato, ignorada, onbekend, okand, uoppgitt"
)
# In order of precedence: "death rates" is not "deaths", and "Total Population, Deaths" is not a population.
_TITLES = {
    "ex": r"life expectanc|mlexpec|\be0 ?per|esperance de vie|lebenserwartung",
    "q": r"\bn?qx[tmf]?\b|probabili\w+ (of|di|de) (d|m)|(death|mortality) probabilit"
    r"|quotients? de mortalite|sterbewahrsch",
    "m": r"\bn?mx[tmf]?\b|\brates?\b|\b(taux|tass[oi]|tasas?) d[ei] mortali|sterbeziffer",
    "exposure": r"\bexpos|\bext\b|\besposi|\besposti|person years|(mean|average)( annual)? population"
    r"|population moyenne|medelfolkmangd|durchschnittliche bevolkerung",
    "deaths": r"\b(deaths?|dxt?|magec|deces|decessi|morti|defunciones|obitos|(sterbe|todes)falle|gestorbene"
    r"|overledenen|doda|dode|kuolleet|zgony)\b",
    "january": r"population size|pjan",
    "population": r"\b(population(?! division| prospects)|pop[mf]?|popolazione|poblacion|populacao|bevolking"
    r"|folkmangd|befolkning|vaesto)\b|bevolkerung",
}
_DAYS = {
    "january": r"\b1(st|er|o)? ?(jan|gennaio|de enero|de janeiro)|january (1\b|1st|pop)|pjan|jahresanfang"
    r"|(start|beginning) of (the )?year",
    "december": r"\b31(st)? ?(de[cz]|dicembre|de diciembre|de dezembro|12\b)|december 31|jahresende"
    r"|\bend of (the )?year|year end\b",
    "middle": r"mid year|\b1(st|er)? ?(jul|juillet)|july 1\b|\b30(th)? ?(jun|juin)|jahresmitte",
}
_BY_BIRTH_YEAR = (
    r"age atteint dans l annee|by year of birth|age (reached|attained) (in|during) the year"
    r"|efter fodelsear|nach geburtsjahr"
)
_PER = r"\b(?:per|pour|por|je|pro|x) ?"
_SCALES = {
    rf"{_PER}100 ?(?:000|k)\b": 1e5,
    rf"{_PER}10 ?000\b": 1e4,
    rf"{_PER}(?:1 ?000(?! ?\d)|mille|mil|thousand)\b|\bpromille\b": 1e3,
    rf"{_PER}(?:1 ?000 ?000|million)\b|\b(?:in )?millions\b": 1e6,
    rf"(?<!\d ){_PER}(?:100|cent)\b": 1e2,  # "2.3 percent" is a figure, not a scale
    r"\b(?:in |en )?(?:thousands|milliers|migliaia|miles|tausend|000s)\b|\bin 1 ?000\b": 1e3,
}


def is_total(text: str) -> bool:
    """Whether a label, such as 'All causes' or 'Alter - Total', stands for the sum of the others."""
    words = plain(text).split()
    if not words or any(word.isdigit() for word in words) or {"other", "except", "excluding"} & set(words):
        return False
    return bool({words[0], words[-1], compact(text)} & _TOTALS)


def is_total_or_unknown(text: str) -> bool:
    """Whether a label stands for a sum, or for those whose age or sex is not known."""
    words = plain(text).split() or [""]
    ends = {words[0], words[-1], "".join(words[-2:])}
    return is_total(text) or any(end in _UNKNOWNS for end in ends)


def sexes_in(prose: str) -> set[str]:
    """The sexes that a title or a name mentions. A total counts only where it stands alone."""
    found = {SEXES[word] for word in plain(prose).split() if word in SEXES and word not in ("all", "man")}
    return found - {"total"} or found


def sex_in(prose: str) -> str | None:
    """The one sex that a title or a name mentions."""
    found = sexes_in(prose)
    return found.pop() if len(found) == 1 else None


def quantity_in(prose: str) -> str | None:
    """The quantity that a title or a name mentions."""
    words = plain(prose)
    found = [quantity for quantity, pattern in _TITLES.items() if re.search(pattern, words)]
    if {"deaths", "exposure"} <= set(found):
        return None
    return found[0] if found else None


def day_in(prose: str) -> str | None:
    """The one day of the year on which a title says that people were counted: january, december or middle."""
    words = plain(prose)
    found = [day for day, pattern in _DAYS.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 else None


def by_birth_year(prose: str) -> bool:
    """Whether a title or a heading says that ages are the calendar year less the year of birth."""
    return re.search(_BY_BIRTH_YEAR, plain(prose)) is not None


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
