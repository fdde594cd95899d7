"""What is typed on the command line: a name stays text, and a secret is written nowhere."""

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from support import finish, free_port

from dinoed.platform.commands.launch import compose_job
from dinoed.platform.commands.overrides import as_text, hiding_secrets
from dinoed.platform.jobs.config import flatten
from dinoed.platform.jobs.secrets import redacted


def setting(override):
    config = compose_job("design", ["executor=slurm", "problem=pest", hiding_secrets(as_text(override, False))]).config
    return flatten(config.model_dump(mode="json"))[override.partition("=")[0].lstrip("+")]


@pytest.mark.parametrize(
    ("override", "value"),
    [
        ("design.installed=[1.10,1_2,007,1e3,true,null,12]", ["1.10", "1_2", "007", "1e3", "true", "null", 12]),
        ("design.forbidden=['W[1]', 1.10, 'a,b']", ["W[1]", "1.10", "a,b"]),
        ("++design.own=[1.10,${seed}]", ["1.10", 0]),
        ("design.installed=[O'Neill,1.10]", ["O'Neill", "1.10"]),
        ("design.installed=[]", []),
        ("design.forecast=1.10", "1.10"),
        ("design.forecast=12", 12),
        ("design.forecast=null", None),
        ("tracking.name=1.10 of ${problem.name}", "1.10 of pest"),
        ("executor.slurm.account=1_2", "1_2"),
        ("problem.prior=/case (2)/é.unc", "/case (2)/é.unc"),
        ("tracking.uri=mysql://me:a/b@c'd,e@host/db?password=f g", "mysql://me:a/b@c'd,e@host/db?password=f g"),
    ],
)
def test_a_name_is_text(override, value):
    assert setting(override) == value


@pytest.mark.parametrize(
    ("override", "values"),
    [
        ("design.installed=[1.10],[1_2,3]", ["['1.10']", "['1_2',3]"]),
        ("design.forecast=1.10,1.1", ["'1.10'", "'1.1'"]),
        ("tracking.name=1.10,a b,'c,d'", ["'1.10'", "'a b'", "'c,d'"]),
        ("design.forecast=range(2,4)", ["2", "3"]),
    ],
)
def test_a_name_is_text_in_a_grid(override, values):
    parsed = OverridesParser.create().parse_override(as_text(override, True))
    assert list(parsed.sweep_string_iterator()) == values


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("https://me:a/b@c d@host:5000/x", "https://***@host:5000/x"),
        ("postgresql://me@server:pass@host/db", "postgresql://***@host/db"),
        ("mysql://host:3306/db?user=me&password=a@b&ssl=1", "mysql://host:3306/db?user=me&password=***&ssl=1"),
        ("https://host/?access_token=abc", "https://host/?access_token=***"),
        ("sqlite:////home/me@lab/mlflow.db", "sqlite:////home/me@lab/mlflow.db"),
    ],
)
def test_secrets_are_found(uri, shown):
    assert redacted(uri) == shown


@pytest.mark.slow
def test_no_message_has_a_piece_of_a_password(cli):
    storage = f"search.storage=nosuchdriver://me:hush@quiet/@127.0.0.1:{free_port()}/db"
    messages = [
        cli.refusal("train", f"tracking.uri=http://me:hush/quiet@127.0.0.1:{free_port()}"),
        cli.refusal("train", "search=architecture", storage),
        cli.refusal("train", storage.replace("=", " ")),
    ]
    assert all("***@127.0.0.1" in message for message in messages)
    assert [message for message in messages if "hush" in message or "quiet" in message] == []


@pytest.mark.slow
def test_a_grid_writes_no_secret_and_no_folder_named_tilde(cli, monkeypatch):
    """One secret is on the command line, and one in a file of the user's. Submitit also pickles its jobs."""
    monkeypatch.setenv("HOME", str(cli.root / "home"))
    (cli.root / "conf/experiment").mkdir(parents=True)
    (cli.root / "conf/experiment/mine.yaml").write_text(
        "# @package _global_\nsearch: {storage: 'sqlite:///study.db?password=hush'}\n"
    )
    uri = f"tracking.uri=http://me:hush/hush@127.0.0.1:{free_port()}"
    options = "--config-dir=conf", "-m", "hydra/launcher=submitit_local"
    log = finish(cli.start("check", "experiment=mine", "paths.root=~/x", uri, *options))
    assert not (cli.root / "~").exists()
    written = [path for path in (cli.root / "home/x").rglob("*") if path.is_file()]
    assert {"multirun.yaml", "config.yaml"} <= {path.name for path in written}
    assert any(path.suffix == ".pkl" for path in written)
    assert [path for path in written if b"hush" in path.read_bytes()] == []
    assert "hush" not in log
