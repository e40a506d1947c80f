import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a scratch file and return its path."""

    def run(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return run


@pytest.fixture
def hmd_text():
    """An invented HMD file for ages 0, 1 and 2+. Females count up from `start`; males have double."""

    def run(what, start, years=(2000, 2001), country="Utopia"):
        lines = [f"{country}, {what} (period 1x1), \tLast modified: 01 Jan 2020", ""]
        lines.append("  Year     Age     Female     Male     Total")
        for row, (year, age) in enumerate((year, age) for year in years for age in ("0", "1", "2+")):
            value = start + row
            lines.append(f"  {year}  {age:>6} {value:10.2f} {2 * value:10.2f} {3 * value:10.2f}")
        return "\n".join(lines) + "\n"

    return run
