"""The ways in which a user names strategies."""

import contextlib
import functools
import importlib.util
import logging
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ratestbed.errors import InputError, Stopped
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.choices import check_method
from ratestbed.procedures.session import Session
from ratestbed.search.built_in import BUILT_IN_STRATEGIES
from ratestbed.search.strategy import Strategy, strategy_name

log = logging.getLogger(__name__)

Strategies = Strategy | str | Sequence[Strategy | str] | Mapping[str, Strategy] | None

_loaded_from: dict[str, tuple[object, str]] = {}


@dataclass(frozen=True)
class NamedStrategies:
    """The strategies that a caller gave."""

    built_in: list[str]
    own: dict[str, Strategy]


def by_name(given: Strategies) -> NamedStrategies:
    """Sort one strategy, a list of them or a dict of them. A text is the name of a built-in one."""
    if isinstance(given, Mapping):
        pairs = [(str(name), strategy) for name, strategy in given.items()]
    else:
        listed: Sequence[Any] = given if isinstance(given, list | tuple) else [] if given is None else [given]
        pairs = [(strategy_name(strategy), strategy) for strategy in listed]
    named = NamedStrategies([], {})
    for name, strategy in pairs:
        if isinstance(strategy, str) and strategy.lower() in BUILT_IN_STRATEGIES:
            named.built_in.append(strategy.lower())
        elif not callable(strategy):
            raise InputError(
                f"{strategy!r} is no strategy. Give a function of (rig, scenario, max_moves), "
                f"or one of the names {', '.join(BUILT_IN_STRATEGIES)}"
            )
        elif name in named.own:
            raise InputError(f"two strategies are called {name}. Rename one, or give a dict of them by name")
        else:
            named.own[name] = strategy
    return named


def check_built_in(names: Collection[str], session: Session, scenario: Scenario) -> None:
    """Refuse a built-in strategy that cannot work in this scenario, before the bench moves."""
    if "paper" in names:
        check_method("paper", scenario.objective, instead="the strategy open-loop or closed-loop")
    for name in sorted(set(names) - {"closed-loop"})[:1]:
        if not scenario.users_are_placed:
            raise InputError(
                f"`{name}` needs to know where the users are. Give each a position_m in the bench file"
            )
        if session.calibration is None:
            log.warning(
                "there is no calibration, so the model is the paper's formula with the bench file's p"
            )


def _module_name(path: Path) -> str:
    """Return the name by which a spawned worker can import a file, unless another module has that name."""
    with contextlib.suppress(ImportError, ValueError):
        found = importlib.util.find_spec(path.stem) if path.stem.isidentifier() else None
        if found and found.origin and Path(found.origin).resolve() == path.resolve():
            return path.stem
    return f"strategy_file_{path.stem}"


def _import_file(path: Path) -> object:
    """Run a Python file as a module, which can import the files beside it as a script can."""
    sys.path.append(str(path.resolve().parent))
    specification = importlib.util.spec_from_file_location(_module_name(path), path)
    if not path.is_file() or specification is None or specification.loader is None:
        raise InputError(f"{path}: there is no such Python file. Check the name and the folder")
    module = importlib.util.module_from_spec(specification)
    sys.modules[specification.name] = module
    try:
        specification.loader.exec_module(module)
    except Stopped:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{path}: it cannot be imported. Mend this: {type(error).__name__}: {error}"
        ) from error
    return module


def load_strategies(references: Sequence[str]) -> dict[str, Any]:
    """Import the strategies that a command line names as FILE.py:NAME. No file of data may lead here.

    The name of a built-in strategy stays a text.
    """
    strategies: dict[str, Any] = {}
    import_once = functools.cache(_import_file)  # workers cannot be sent the functions of a replaced module
    for reference in references:
        file, _, name = reference.rpartition(":")
        if name in strategies:
            raise InputError(f"two strategies are called {name}. Rename one")
        if reference.lower() in BUILT_IN_STRATEGIES:
            strategies[name] = reference
            continue
        if not file or not name.isidentifier():
            raise InputError(
                f"--strategy {reference}: write it as FILE.py:NAME, such as mylab.py:greedy, "
                f"or choose one of {', '.join(BUILT_IN_STRATEGIES)}"
            )
        strategies[name] = getattr(import_once(Path(file)), name, None)
        if not callable(strategies[name]):
            raise InputError(f"{file}: it has no function {name}. Check the name after the colon")
        _loaded_from[name] = (strategies[name], reference)
    return strategies


def reference_to(name: str, strategy: Strategy) -> str | None:
    """Return the FILE.py:NAME that a strategy was loaded by, or None if a script gave it as an object."""
    loaded, reference = _loaded_from.get(name, (None, None))
    return reference if loaded is strategy else None
