import pytest

from sweep.cli.main import dispatch


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Gives the exit status, standard output and standard error."""

    def run(*words):
        capsys.readouterr()
        try:
            status = dispatch([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
