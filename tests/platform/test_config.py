"""The shipped configs compose, equal the code's defaults, and are documented."""

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from support import REPOSITORY

from dinoed.platform.commands.launch import compose_job
from dinoed.platform.commands.overrides import CONF, as_text
from dinoed.platform.jobs.config import Config, flatten
from dinoed.platform.tuning.space import read_space

OPTIONS = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


@pytest.fixture(scope="module")
def usual():
    return compose_job("train", []).config


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_composes(option, usual):
    config = compose_job("train", [option]).config
    defaults = {"mesh=default", "reducer=dis_dos", "network=mlp", "loss=dino", "trainer=default", "design=default"}
    defaults |= {"backend=skfem", "executor=local", "search=none", "problem=diffusion"}
    assert (config == usual) == (option in defaults)


def test_the_yaml_defaults_are_the_codes():
    assert compose_job("train", ["problem=site"]).config == Config.parse(
        {"problem": {"name": "site"}, "paths": {"root": "."}}
    )


def test_every_key_is_documented():
    page = (REPOSITORY / "docs/reference/configuration.md").read_text()
    keys = flatten(compose_job("train", []).config.model_dump())
    assert [key for key in keys if f"`{key.replace('reducer.output', 'reducer.input')}`" not in page] == [
        "problem.name"
    ]


def test_the_search_space():
    space = read_space(compose_job("train", ["search=architecture", "search.space.network.depth=null"]).config)
    assert len(space) == 7
    assert space["trainer.learning_rate"].log


@given(st.text("ab ,'\"\\()[]{}=#é/", min_size=1).filter(lambda text: text[0] not in "'\""))
def test_a_path_stays_text(path):
    assert OverridesParser.create().parse_override(as_text(f"measurements={path}", False)).value() == path
