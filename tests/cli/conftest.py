import pytest

from bayesmort.cli import main


@pytest.fixture
def refusal(capsys):
    """Run a command that must exit with status 2 and print nothing on standard output; return its message."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert (status, output.out) == (2, "")
        return output.err

    return run
