"""A message that a logger would pass over costs next to nothing. SimPy sends any other."""

import logging
from typing import Any

from desim._engines.native.outside import is_logged
from desim._engines.native.runtime.intrinsics import give_up, substitutes


def _pass_over(logger: Any, level: str) -> None:
    if is_logged(logger, level):
        give_up("a message that a logger sends on")


@substitutes(logging.Logger.debug)
def _debug(logger: Any, /, *arguments: Any, **options: Any) -> None:
    _pass_over(logger, "DEBUG")


@substitutes(logging.Logger.info)
def _info(logger: Any, /, *arguments: Any, **options: Any) -> None:
    _pass_over(logger, "INFO")


@substitutes(logging.Logger.warning)
def _warning(logger: Any, /, *arguments: Any, **options: Any) -> None:
    _pass_over(logger, "WARNING")


@substitutes(logging.debug)
def _debug_at_root(*arguments: Any, **options: Any) -> None:
    _pass_over(None, "DEBUG")


@substitutes(logging.info)
def _info_at_root(*arguments: Any, **options: Any) -> None:
    _pass_over(None, "INFO")
