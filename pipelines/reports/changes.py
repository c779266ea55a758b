"""SHIM"""

from typing import Any

from placement import Advice


class Changes:  # SHIM
    def __init__(self, advice: Advice) -> None:
        self._advice = advice
        self.answer = advice.summary
        self.moves = {move.instance: move for move in advice.moves}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._advice, name)
