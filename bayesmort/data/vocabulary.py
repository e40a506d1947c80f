"""The words that tables use for sexes."""


def sex_of(text: str) -> str | None:
    return {"female": "female", "f": "female", "male": "male", "m": "male", "total": "total"}.get(
        text.lower()
    )
